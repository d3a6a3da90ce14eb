/** The hosts and the verdict on each. It does no I/O, and its only time is the clock's. */
import type { Clock } from "./clock.ts";
import { DeadlineHeap, type Scheduled } from "./deadline_heap.ts";
import type { HostEvent } from "./events.ts";
import { type Beat, MAX_SKEW_MS } from "../protocol/packet.ts";

/** Worst first. A host is `waiting` when it is expected and has yet to beat. */
export const STATES = ["down", "waiting", "away", "up"] as const;
export type State = typeof STATES[number];

/** What there is to remember of a host. */
export interface HostRecord {
  /** Rises with each host that the table takes in. */
  readonly id: number;
  readonly name: string;
  state: State;
  address: string | null;
  /** Unix milliseconds, or 0 for never. Were it ever `null`, each beat would allocate a number. */
  lastSeen: number;
  /** The highest stamp that the host has signed. */
  stamp: number;
}

export interface Host extends HostRecord, Scheduled {
  /** When its silence starts, by the clock. For a host that is away this may lie ahead. */
  quietFrom: number;
  /** Timely beats in a row. */
  streak: number;
}

/** Why a well-formed beat did not count. */
export type Refusal = "replayed" | "clock_skew" | "table_full";

export interface TableOptions {
  clock: Clock;
  timeoutMs: number;
  forgetAfterMs: number;
  recover: number;
  maxHosts: number;
  onChange(event: HostEvent, host: Host, before: State): void;
  onHeard?(host: Host): void;
}

/** With a time-out of three periods the third beat is due on the deadline: let it arrive. */
const MAX_GRACE_MS = 250;
/** How many forgotten hosts keep their stamp, so that a recorded beat cannot bring them back. */
const MAX_DEPARTED = 10_000;

export class HostTable {
  readonly #options: TableOptions;
  readonly #patienceMs: number;
  readonly #hosts = new Map<string, Host>();
  readonly #byState = new Map(STATES.map((state) => [state, new Set<Host>()]));
  readonly #expected = new Set<Host>();
  readonly #deadlines = new DeadlineHeap<Host>();
  readonly #departed = new Map<string, number>();
  #lastId = 0;

  constructor(options: TableOptions) {
    this.#options = options;
    this.#patienceMs = options.timeoutMs + Math.min(options.timeoutMs / 10, MAX_GRACE_MS);
  }

  /** Every host by name, in the order of their ids. */
  get hosts(): ReadonlyMap<string, Host> {
    return this.#hosts;
  }

  get expected(): ReadonlySet<Host> {
    return this.#expected;
  }

  inState(state: State): ReadonlySet<Host> {
    return this.#byState.get(state)!;
  }

  /** Takes back a host of an earlier run, which had been silent for `silenceMs`. */
  restore(record: HostRecord, silenceMs: number): Host {
    const { id, name, state, address, lastSeen, stamp } = record;
    const quietFrom = this.#options.clock.now() - silenceMs;
    const host: Host = {
      id,
      name,
      state,
      address,
      lastSeen,
      stamp,
      quietFrom,
      streak: 0,
      deadline: Infinity,
      slot: -1,
    };
    this.#lastId = Math.max(this.#lastId, id);
    this.#hosts.set(name, host);
    this.#byState.get(state)!.add(host);
    this.#schedule(host);
    return host;
  }

  /** Makes a host one that has to beat, and is never forgotten or refused. */
  expect(name: string): void {
    const host = this.#hosts.get(name) ?? this.#add(name);
    this.#expected.add(host);
    this.#schedule(host);
  }

  /** Applies a packet that came from `address`, or says why not. */
  hear(beat: Beat, address: string): Refusal | undefined {
    const { clock, maxHosts, onHeard } = this.#options;
    const name = beat.name ?? address;
    const known = this.#hosts.get(name);
    const wall = clock.wall();
    if (beat.stamp !== undefined) {
      if (Math.abs(beat.stamp - wall) > MAX_SKEW_MS) return "clock_skew";
      if (beat.stamp <= (known?.stamp ?? this.#departed.get(name) ?? 0)) return "replayed";
    }
    if (!known && beat.leave) return;
    if (!known && this.#hosts.size >= maxHosts) return "table_full";

    const host = known ?? this.#add(beat.name === undefined ? name : detach(name));
    const now = clock.now();
    host.streak = now - host.quietFrom <= this.#patienceMs ? host.streak + 1 : 1;
    host.quietFrom = now + (beat.away ?? 0) * 1000;
    host.lastSeen = wall;
    host.stamp = beat.stamp ?? host.stamp;
    // Keeping the equal string that is already old spares the garbage collector a copy.
    if (host.address !== address) host.address = address;
    onHeard?.(host);
    this.#judge(host, beat);
  }

  /** Acts on up to `most` deadlines that have passed, and tells whether more have. */
  expire(most: number): boolean {
    const now = this.#options.clock.now();
    for (let done = 0;; done++) {
      const host = this.#deadlines.first;
      if (!host || host.deadline > now) return false;
      if (done === most) return true;
      if (host.state === "down") this.#forget(host);
      else this.#change(host, "down", "down");
    }
  }

  #judge(host: Host, beat: Beat): void {
    const recovering = host.state === "down" && host.streak < this.#options.recover;
    if (beat.leave && this.#expected.has(host)) this.#change(host, "waiting", "left");
    else if (beat.leave) this.#forget(host);
    else if (beat.away !== undefined) this.#change(host, "away", "away");
    else if (host.state === "up" || recovering) this.#schedule(host);
    else this.#change(host, "up", host.state === "waiting" ? "new" : "up");
  }

  #add(name: string): Host {
    const id = this.#lastId + 1;
    return this.restore({ id, name, state: "waiting", address: null, lastSeen: 0, stamp: 0 }, 0);
  }

  #schedule(host: Host): void {
    let wait = this.#patienceMs;
    if (host.state === "down") {
      wait += this.#expected.has(host) ? Infinity : this.#options.forgetAfterMs;
    }
    this.#deadlines.schedule(host, host.quietFrom + wait);
  }

  #change(host: Host, state: State, event: HostEvent["event"]): void {
    const before = host.state;
    this.#byState.get(before)!.delete(host);
    this.#byState.get(state)!.add(host);
    host.state = state;
    this.#schedule(host);
    this.#announce(event, host, before);
  }

  #forget(host: Host): void {
    this.#hosts.delete(host.name);
    this.#byState.get(host.state)!.delete(host);
    this.#deadlines.remove(host);
    if (host.stamp > 0) this.#departed.set(host.name, host.stamp);
    if (this.#departed.size > MAX_DEPARTED) {
      this.#departed.delete(this.#departed.keys().next().value!);
    }
    this.#announce("left", host, host.state);
  }

  #announce(event: HostEvent["event"], host: Host, before: State): void {
    const { clock, onChange } = this.#options;
    const time = new Date(clock.wall()).toISOString();
    onChange({ event, time, ...describe(host) }, host, before);
  }
}

/** A string cut from a packet keeps the whole packet in memory. This copy does not. */
function detach(text: string): string {
  return JSON.parse(JSON.stringify(text));
}

/** The fields that stand for a host wherever it is shown as JSON. */
export function describe(host: HostRecord): Pick<HostEvent, "host" | "address" | "lastSeen"> {
  const lastSeen = host.lastSeen === 0 ? null : new Date(host.lastSeen).toISOString();
  return { host: host.name, address: host.address, lastSeen };
}
