/** Sends beats, either once or periodically. */
import { setTimeout as delay } from "node:timers/promises";
import { warnOnConsole } from "../cli/console_warning.ts";
import { Destination } from "./destination.ts";
import { createSigner } from "../protocol/hmac.ts";
import { checkKey } from "../protocol/keys.ts";
import { AWAY, checkOptions, HOST_TIMEOUT, NAME, PERIOD } from "../protocol/value_rules.ts";
import { type Beat, encodePacket, MAX_SKEW_MS } from "../protocol/packet.ts";

/** The options that {@linkcode sendBeat} and {@linkcode keepBeating} share. */
export interface SenderOptions {
  /**
   * The name by which the monitor knows this host.
   *
   * @default The IP address, or with `key` the machine's host name
   */
  name?: string;
  /** Signs each packet. Without `name`, this needs `--allow-sys` to read the host name. */
  key?: string;
  /**
   * The seconds of silence after which this host is down.
   *
   * @default The monitor's timeout
   */
  timeout?: number;
}

/** Options for {@linkcode sendBeat}. */
export interface SendBeatOptions extends SenderOptions {
  /** Tells the monitor to expect no beat for this many seconds. */
  away?: number;
  /**
   * Tells the monitor to forget this host.
   *
   * @default {false}
   */
  leave?: boolean;
}

/** Options for {@linkcode keepBeating}. */
export interface KeepBeatingOptions extends SenderOptions {
  /**
   * The seconds between beats.
   *
   * @default {5}
   */
  period?: number;
  /** Stops the beats. */
  signal?: AbortSignal;
  /**
   * Called with a warning when sending to a server starts to fail, and when sending works again. It
   * is also called at the start if `timeout` is no longer than `period`.
   *
   * @default {console.warn}
   */
  onWarning?(message: string): void;
}

const SENDER_RULES = { name: NAME, key: null, timeout: HOST_TIMEOUT };

let lastStamp = 0;

/**
 * Returns a timestamp that is greater than the previous one, even if the clock has been set back,
 * because the monitor would otherwise reject the packet as a replay. The exception is when the
 * previous timestamp is more than `MAX_SKEW_MS` ahead of the clock. The clock's time is then
 * returned, because the monitor also rejects a timestamp that far ahead.
 */
function nextStamp(): number {
  const now = Date.now();
  return lastStamp = lastStamp - now > MAX_SKEW_MS ? now : Math.max(now, lastStamp + 1);
}

function packetMaker({ key, ...beat }: SenderOptions & Beat): () => Uint8Array {
  if (key === undefined) return () => encodePacket(beat);
  const sign = createSigner(checkKey(key));
  const name = beat.name ?? Deno.hostname();
  return () => encodePacket({ ...beat, name, stamp: nextStamp() }, sign);
}

function destinationsOf(servers: string | readonly string[]): Destination[] {
  if (servers.length === 0) throw new RangeError("Cannot send a beat: no server was given");
  return [servers].flat().map((server) => new Destination(server));
}

function cannotSend(destination: Destination, error: unknown): string {
  return `Cannot send to ${destination}: ${(error as Error).message}`;
}

/**
 * Sends one packet to each server, which is a monitor's address (`HOST` or `HOST:PORT`). The
 * packet's arrival is not confirmed.
 *
 * @throws {RangeError} If there is no server, or a server or an option's value is not valid.
 * @throws {TypeError} If an option is unknown, or both `away` and `leave` are given.
 * @throws {Deno.errors.NotCapable} If a permission is missing.
 * @throws {Error} If a packet could not be sent. Every server has been tried by then.
 *
 * @example Announce a reboot
 * ```ts no-eval
 * import { sendBeat } from "@socketserver/core/heartbeat";
 *
 * await sendBeat("localhost:43278", { name: "web-1", away: 600 });
 * ```
 */
export async function sendBeat(
  servers: string | readonly string[],
  options: SendBeatOptions = {},
): Promise<void> {
  checkOptions(options, { ...SENDER_RULES, away: AWAY, leave: null });
  if (options.leave && options.away !== undefined) {
    throw new TypeError("Cannot send both away and leave: choose one");
  }
  const makePacket = packetMaker(options);
  const failures: string[] = [];
  await Promise.all(
    destinationsOf(servers).map((destination) =>
      destination.send(makePacket).catch((error) => failures.push(cannotSend(destination, error)))
    ),
  );
  if (failures.length > 0) throw new Error(failures.join("; "));
}

/**
 * Sends beats to each server (`HOST` or `HOST:PORT`) until `signal` aborts. It keeps trying while a
 * server or the network is unavailable, and uses the last DNS answer while DNS fails. After the
 * start, it rejects only if `onWarning` throws.
 *
 * @throws {RangeError} If there is no server, or a server or an option's value is not valid.
 * @throws {TypeError} If an option is unknown.
 * @throws {Deno.errors.NotCapable} If a permission is missing.
 *
 * @example Beat for as long as a job runs
 * ```ts no-eval
 * import { keepBeating } from "@socketserver/core/heartbeat";
 *
 * const job = new AbortController();
 * const beating = keepBeating("localhost", { name: "importer", signal: job.signal });
 * // The job's work goes here.
 * job.abort();
 * await beating;
 * ```
 */
export async function keepBeating(
  servers: string | readonly string[],
  options: KeepBeatingOptions = {},
): Promise<void> {
  checkOptions(options, { ...SENDER_RULES, period: PERIOD, signal: null, onWarning: null });
  const { name, key, timeout, period = 5, signal, onWarning = warnOnConsole } = options;
  const makePacket = packetMaker({ name, key, timeout });
  const destinations = destinationsOf(servers);
  if (timeout !== undefined && timeout <= period) {
    onWarning(
      `With a time-out of ${timeout} s and a beat every ${period} s, this host will keep going ` +
        "down: make the time-out three periods or more",
    );
  }

  async function beatTo(destination: Destination): Promise<void> {
    for (let failing = false; !signal?.aborted;) {
      const rest = delay(period * 1000, undefined, { signal }).catch(() => {});
      try {
        await destination.send(makePacket);
        if (failing) onWarning(`Sending to ${destination} again`);
        failing = false;
      } catch (error) {
        if (!failing) onWarning(`${cannotSend(destination, error)}; will keep trying`);
        failing = true;
      }
      await rest;
    }
  }

  await Promise.all(destinations.map(beatTo));
}
