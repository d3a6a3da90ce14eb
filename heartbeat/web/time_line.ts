/** Reconstructs a host's state over time from the history. */
import { STATE_AFTER } from "../hosts/change.ts";
import type { ReadonlyHistory } from "../hosts/history.ts";
import type { State } from "../hosts/rows.ts";
import { Pacer } from "./pacer.ts";

/**
 * A host's status during a part of the time line. `waiting` means that the monitor expected the
 * host and had not heard from it yet. It also covers the time after the monitor had forgotten the
 * host, which the history records as a `left` event. `unknown` means that the monitor was not
 * listening.
 */
export type Status = State | "unknown";

/** An interval in Unix milliseconds. */
export interface Span {
  from: number;
  to: number;
}

export interface TimeLine extends Span {
  /** Consecutive intervals that cover the whole time line, oldest first. */
  segments: (Span & { status: Status })[];
  totals: Record<Status, number>;
  /**
   * The outages, newest first. `to` is `Infinity` for an outage that has not ended, and `from` is
   * `-Infinity` if the history does not show when the outage began.
   */
  outages: Span[];
}

/**
 * Builds the time line for as much of `wanted` as the history covers. If the host first appeared
 * during that time, the line starts at its first event. `host.state` is the host's current state,
 * and is absent if the monitor no longer tracks the host.
 */
export async function timeLineOf(
  history: ReadonlyHistory,
  host: { name: string; state?: State },
  wanted: Span,
): Promise<TimeLine> {
  const pacer = new Pacer();
  const spans: (Span & { state: State })[] = [];
  let state = host.state ?? "waiting";
  let to = Infinity;
  for (let id = history.end - 1; id >= history.first && to > wanted.from; id--) {
    if (history.isAbout(id, host.name)) {
      const { event, time, before } = history.get(id);
      // Clamp `time`, because after the wall clock steps back, an earlier change has a later time.
      spans.push({ from: Math.min(time, to), to, state: STATE_AFTER[event] });
      [state, to] = [before, Math.min(time, to)];
    }
    if (pacer.step()) await pacer.pause();
  }
  const isNew = state === "waiting" && spans.length > 0;
  if (!isNew && to > wanted.from) spans.push({ from: -Infinity, to, state });

  const known = Math.max(wanted.from, history.completeFrom, spans.at(-1)?.from ?? 0);
  const line: TimeLine = {
    from: Math.min(known, wanted.to),
    to: wanted.to,
    segments: [],
    totals: { up: 0, down: 0, away: 0, waiting: 0, unknown: 0 },
    outages: spans.filter(({ state }) => state === "down"),
  };
  const extend = (status: Status, until: number): void => {
    const from = line.segments.at(-1)?.to ?? line.from;
    const to = Math.min(until, line.to);
    if (to <= from) return;
    line.segments.push({ from, to, status });
    line.totals[status] += to - from;
  };

  const periods = [...history.periods];
  for (const [index, period] of periods.entries()) {
    extend("unknown", period.from);
    // A period is a time during which the monitor was listening. The last period is taken to reach
    // the end of the time line, because the monitor is still listening now.
    const until = index === periods.length - 1 ? line.to : period.to;
    for (let span; (span = spans.at(-1)); spans.pop()) {
      extend(span.state, Math.min(span.to, until));
      if (span.to > until) break;
      if (pacer.step()) await pacer.pause();
    }
  }
  return line;
}
