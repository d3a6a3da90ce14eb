/** Renders `/metrics` in Prometheus's text format. */
import { LISTED, STATES } from "../hosts/rows.ts";
import { Pacer } from "./pacer.ts";
import type { MonitorView } from "./view.ts";

const CHUNK_BYTES = 64 * 1024;
/** The bytes reserved for one line, enough for the longest name even if every byte is escaped. */
const LONGEST_LINE = 16 * 1024;

const encode = (text: string): Uint8Array => new TextEncoder().encode(text);
const BEFORE_NAME = encode('heartbeat_host_down{host="');
const [AFTER_UP, AFTER_DOWN] = [encode('"} 0\n'), encode('"} 1\n')];
const [QUOTE, BACKSLASH] = encode('"\\');

type Sample = [labels: string, value: number];

function family(name: string, help: string, samples: Sample[] | number): string {
  const type = name.endsWith("_total") ? "counter" : "gauge";
  const lines = (typeof samples === "number" ? [["", samples]] : samples)
    .map(([labels, value]) => `heartbeat_${name}${labels} ${value}\n`);
  return `# HELP heartbeat_${name} ${help}\n# TYPE heartbeat_${name} ${type}\n${lines.join("")}`;
}

function totals({ rows, counts, rejections, lossClock }: MonitorView, healthy: boolean): string {
  const states = STATES.map((state): Sample => [`{state="${state}"}`, rows.count(state)]);
  const reasons = Object.entries(rejections.counts)
    .map(([why, count]): Sample => [`{reason="${why}"}`, count]);
  const { timeoutFactor, lost } = lossClock;
  return [
    family("healthy", "1 unless the checker has stalled.", Number(healthy)),
    family("hosts", "Known hosts, by state.", states),
    family("beats_total", "Packets that counted.", counts.beats),
    family("rejected_packets_total", "Packets that did not count, by reason.", reasons),
    family("losing_beats", "1 while the monitor itself loses packets.", Number(timeoutFactor > 1)),
    family("lost_packets_total", "Packets that it lost: an estimate without FFI.", lost),
    family("patience_ratio", "How many time-outs a host may be silent for.", timeoutFactor),
  ].join("");
}

function writes({ counts, saveFailure, log }: MonitorView): string {
  return [
    family("state_failing", "1 while the state file cannot be written.", saveFailure ? 1 : 0),
    family("state_write_failures_total", "Failed writes to the state file.", counts.saveFailures),
    family("log_failing", "1 while the log cannot be written.", log.failure ? 1 : 0),
    family("log_dropped_lines_total", "Lines of the log that were dropped.", log.dropped),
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

/**
 * Writes a host's line into `chunk` at offset `at`, and returns the offset after the line. It
 * copies bytes, because building a string for each of a million hosts would keep the thread busy
 * for so long that incoming heartbeat packets would be dropped.
 */
function writeHost(chunk: Uint8Array, at: number, name: Uint8Array, isDown: boolean): number {
  chunk.set(BEFORE_NAME, at);
  at += BEFORE_NAME.length;
  for (let i = 0; i < name.length; i++) {
    // The format also escapes line breaks, but a name cannot contain one.
    if (name[i] === QUOTE || name[i] === BACKSLASH) chunk[at++] = BACKSLASH;
    chunk[at++] = name[i];
  }
  const after = isDown ? AFTER_DOWN : AFTER_UP;
  for (let i = 0; i < after.length; i++) chunk[at++] = after[i];
  return at;
}

/** Yields the metrics in chunks, because there can be a line for every host of a large fleet. */
export async function* metrics(monitor: MonitorView, healthy: boolean): AsyncGenerator<Uint8Array> {
  const { rows } = monitor;
  yield encode(
    totals(monitor, healthy) + writes(monitor) + delivery(monitor) +
      family("host_down", "1 for a host that is down, 0 for an expected host that is not.", []),
  );

  const chunk = new Uint8Array(CHUNK_BYTES + LONGEST_LINE);
  const pacer = new Pacer();
  let [row, used] = [0, 0];
  function fill(): void {
    for (; row < rows.end && used < CHUNK_BYTES && !pacer.step(); row++) {
      const isDown = rows.stateOf(row) === "down";
      if (!isDown && rows.listing[row] !== LISTED) continue;
      used = writeHost(chunk, used, rows.names.bytesOf(row), isDown);
    }
  }
  for (fill(); row < rows.end; fill()) {
    if (used < CHUNK_BYTES) {
      await pacer.pause();
    } else {
      yield chunk.slice(0, used);
      used = 0;
    }
  }
  if (used > 0) yield chunk.slice(0, used);
}
