/** Works out from the history how a host stood at each moment. */
import { STATE_AFTER } from "../hosts/change.ts";
import type { ReadonlyHistory } from "../hosts/history.ts";
import type { State } from "../hosts/rows.ts";
import { Pacer } from "./pacer.ts";

/** `waiting` also stands for a host that had left. `unknown` is when the monitor did not listen. */
export type Standing = State | "unknown";

/** From one Unix time to another, in milliseconds. */
export interface Span {
  from: number;
  to: number;
}

export interface TimeLine extends Span {
  /** Oldest first, and with no gap. */
  stretches: (Span & { standing: Standing })[];
  totals: Record<Standing, number>;
  /** From each `down` to what ended it, newest first. One that lasts has `Infinity` for `to`. */
  outages: Span[];
}

/** Covers as much of `wanted` as is known. `state` is the host's now, if it is in the table. */
export async function timeLineOf(
  history: ReadonlyHistory,
  host: { name: string; state?: State },
  wanted: Span,
): Promise<TimeLine> {
  const pacer = new Pacer();
  const verdicts: (Span & { state: State })[] = [];
  let state = host.state ?? "waiting";
  let to = Infinity;
  for (let id = history.end - 1; id >= history.first && to > wanted.from; id--) {
    if (history.isAbout(id, host.name)) {
      const { event, time, before } = history.get(id);
      // After a step back of the wall clock, an earlier change can have a later time.
      verdicts.push({ from: Math.min(time, to), to, state: STATE_AFTER[event] });
      [state, to] = [before, Math.min(time, to)];
    }
    if (pacer.step()) await pacer.rest();
  }
  const isNew = state === "waiting" && verdicts.length > 0;
  if (!isNew && to > wanted.from) verdicts.push({ from: -Infinity, to, state });

  const known = Math.max(wanted.from, history.completeFrom, verdicts.at(-1)?.from ?? 0);
  const line: TimeLine = {
    from: Math.min(known, wanted.to),
    to: wanted.to,
    stretches: [],
    totals: { up: 0, down: 0, away: 0, waiting: 0, unknown: 0 },
    outages: verdicts.filter(({ state }) => state === "down"),
  };
  const extend = (standing: Standing, until: number): void => {
    const from = line.stretches.at(-1)?.to ?? line.from;
    const to = Math.min(until, line.to);
    if (to <= from) return;
    line.stretches.push({ from, to, standing });
    line.totals[standing] += to - from;
  };

  const periods = [...history.periods];
  for (const [index, period] of periods.entries()) {
    extend("unknown", period.from);
    // The monitor that answers has listened since its last check, too.
    const until = index === periods.length - 1 ? line.to : period.to;
    for (let verdict; (verdict = verdicts.at(-1)); verdicts.pop()) {
      extend(verdict.state, Math.min(verdict.to, until));
      if (verdict.to > until) break;
      if (pacer.step()) await pacer.rest();
    }
  }
  return line;
}
