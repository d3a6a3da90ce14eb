/** The monitor in Prometheus's text format. */
import { setTimeout as delay } from "node:timers/promises";
import { STATES } from "../hosts/table.ts";
import type { MonitorView } from "./view.ts";

/** Per-host lines written before the beats get their turn. */
const SLICE = 500;

type Sample = [labels: string, value: number];

function label(name: string, value: string): string {
  // A name holds no line break, the third character that the format escapes.
  return `{${name}="${value.replace(/["\\]/g, "\\$&")}"}`;
}

function lines(name: string, samples: Sample[]): string {
  return samples.map(([labels, value]) => `heartbeat_${name}${labels} ${value}\n`).join("");
}

function family(name: string, help: string, samples: Sample[] | number): string {
  const type = name.endsWith("_total") ? "counter" : "gauge";
  return `# HELP heartbeat_${name} ${help}\n# TYPE heartbeat_${name} ${type}\n` +
    lines(name, typeof samples === "number" ? [["", samples]] : samples);
}

function totals({ table, counts, rejected, notifier }: MonitorView, healthy: boolean): string {
  const states = STATES.map((state): Sample => [label("state", state), table.inState(state).size]);
  const reasons = Object.entries(rejected).map(([why, n]): Sample => [label("reason", why), n]);
  const { failures = 0, dropped = 0 } = notifier?.counts ?? {};
  return [
    family("healthy", "1 unless the checker has stalled.", Number(healthy)),
    family("hosts", "Known hosts, by state.", states),
    family("beats_total", "Packets that counted.", counts.beats),
    family("rejected_packets_total", "Packets that did not count, by reason.", reasons),
    family("state_write_failures_total", "Failed writes to the state file.", counts.saveFailures),
    family("webhook_queued_alerts", "Alerts that await delivery.", notifier?.queue.length ?? 0),
    family("webhook_failures_total", "Failed attempts at delivery.", failures),
    family("webhook_dropped_alerts_total", "Alerts dropped from a full queue.", dropped),
  ].join("");
}

/** Gives the text in slices, since a whole fleet may be expected, or down. */
export async function* metrics(monitor: MonitorView, healthy: boolean): AsyncGenerator<string> {
  const { table } = monitor;
  // Copies, so that a host that changes meanwhile cannot be listed twice.
  const [expected, down] = [[...table.expected], [...table.inState("down")]];
  yield totals(monitor, healthy) +
    family("host_down", "1 for a host that is down, 0 for an expected host that is not.", []);

  for (const hosts of [expected, down]) {
    for (let start = 0; start < hosts.length; start += SLICE) {
      const samples = hosts.slice(start, start + SLICE)
        .filter((host) => hosts === expected || !table.expected.has(host))
        .map((host): Sample => [label("host", host.name), Number(host.state === "down")]);
      if (samples.length > 0) yield lines("host_down", samples);
      await delay(0);
    }
  }
}
