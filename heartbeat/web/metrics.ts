/** The monitor in Prometheus's text format. */
import { LISTED, STATES } from "../hosts/rows.ts";
import { Pacer } from "./pacer.ts";
import type { MonitorView } from "./view.ts";

type Sample = [labels: string, value: number];

function label(name: string, value: string): string {
  // A name holds no line break, the third character that the format escapes.
  return `{${name}="${value.replace(/["\\]/g, "\\$&")}"}`;
}

function family(name: string, help: string, samples: Sample[] | number): string {
  const type = name.endsWith("_total") ? "counter" : "gauge";
  const lines = (typeof samples === "number" ? [["", samples]] : samples)
    .map(([labels, value]) => `heartbeat_${name}${labels} ${value}\n`);
  return `# HELP heartbeat_${name} ${help}\n# TYPE heartbeat_${name} ${type}\n${lines.join("")}`;
}

function totals({ rows, counts, rejections, hearing }: MonitorView, healthy: boolean): string {
  const states = STATES.map((state): Sample => [label("state", state), rows.count(state)]);
  const reasons = Object.entries(rejections.counts)
    .map(([why, count]): Sample => [label("reason", why), count]);
  const { patience, lost } = hearing;
  return [
    family("healthy", "1 unless the checker has stalled.", Number(healthy)),
    family("hosts", "Known hosts, by state.", states),
    family("beats_total", "Packets that counted.", counts.beats),
    family("rejected_packets_total", "Packets that did not count, by reason.", reasons),
    family("losing_beats", "1 while the monitor itself loses packets.", Number(patience > 1)),
    family("lost_packets_total", "Packets that it lost: an estimate without FFI.", lost),
    family("patience_ratio", "How many time-outs a host may be silent for.", patience),
    family("state_write_failures_total", "Failed writes to the state file.", counts.saveFailures),
  ].join("");
}

function delivery({ notifier }: MonitorView): string {
  const { queued = 0, delivered = 0, failures = 0, dropped = 0, failing } = notifier?.status ?? {};
  return [
    family("webhook_configured", "1 if there is a webhook.", notifier ? 1 : 0),
    family("webhook_failing", "1 while the webhook takes no alerts.", failing ? 1 : 0),
    family("webhook_queued_alerts", "Alerts that await delivery.", queued),
    family("webhook_delivered_alerts_total", "Alerts that the webhook took.", delivered),
    family("webhook_failures_total", "Failed attempts at delivery.", failures),
    family("webhook_dropped_alerts_total", "Alerts refused, or lost from a full queue.", dropped),
  ].join("");
}

/** Gives the text in slices, since a whole fleet may be expected, or down. */
export async function* metrics(monitor: MonitorView, healthy: boolean): AsyncGenerator<string> {
  const { rows } = monitor;
  let text = totals(monitor, healthy) + delivery(monitor) +
    family("host_down", "1 for a host that is down, 0 for an expected host that is not.", []);

  const pacer = new Pacer();
  for (let row = 0; row < rows.end; row++) {
    const isDown = rows.stateOf(row) === "down";
    if (isDown || rows.listing[row] === LISTED) {
      text += `heartbeat_host_down${label("host", rows.names.get(row))} ${Number(isDown)}\n`;
    }
    if (!pacer.step()) continue;
    if (text) yield text;
    text = "";
    await pacer.rest();
  }
  if (text) yield text;
}
