import { HandlerSignals } from "./handler_signals.ts";
import { DONE, ignore } from "../runtime/promises.ts";
import type { Settings } from "../settings/settings.ts";
import { Shift } from "./serve_loop.ts";
import type { Arrivals } from "../sockets/prefetcher.ts";
import type { BoundSocket } from "../sockets/bound_socket.ts";
import { blame } from "../runtime/faults.ts";
import { nextTurn, within } from "../runtime/timing.ts";

/**
 * How long a stopped `serveForever()` waits for the request in hand. If it waited for good, one idle
 * client would keep the program from ever reaching `serverClose()`.
 */
const GRACE_SECONDS = 0.5;
/** How long handlers get to run `finish` once their connections have been cut. */
const UNWIND_SECONDS = 0.25;

/** Another place to run handlers: Workers or children. */
export interface Venue {
  /** Gets ready to serve. Rejects if the handler cannot run there. */
  open(): Promise<void>;
  run(request: unknown, clientAddress: unknown): Promise<void>;
  /** The server has stopped taking requests, perhaps only for now. */
  rest(): void;
  /** Aborts the signal of every handler. */
  abortSignals(): void;
  /** Ends everything that it started. Requests still running fail with `reason`. */
  close(reason: Error): Promise<void>;
}

/**
 * When a server takes requests and how it stops. It is kept off the server's own surface, where
 * any name could clash with a subclass's. Transports and mix-ins plug into its public fields.
 */
export class Lifecycle {
  static readonly #byServer = new WeakMap<object, Lifecycle>();

  readonly settings: Settings;
  /** Where requests come from. `undefined` while a server that needs a socket has none. */
  arrivals: Arrivals<unknown> | undefined;
  socket: BoundSocket | undefined;
  venue: Venue | undefined;
  /** The most requests that may run at once. */
  limit: () => number = () => Infinity;
  /** Whether closing waits for running handlers, leaves them to it, or cuts them off. */
  onClose: () => "wait" | "leave" | "cut" = () => "wait";

  readonly #server: object;
  #shifts: Shift[] = [];
  #lastShift = DONE;
  #stopRemembered = false;
  #running = 0;
  #drained: (() => void) | undefined;
  #closed = false;
  #closing = DONE;

  constructor(server: object, settings: Settings) {
    this.#server = server;
    this.settings = settings;
    Lifecycle.#byServer.set(server, this);
  }

  static of(server: object): Lifecycle {
    const lifecycle = this.#byServer.get(server);
    if (!lifecycle) throw new TypeError("Cannot use this object as a server: it is no BaseServer");
    return lifecycle;
  }

  get closed(): boolean {
    return this.#closed;
  }

  /** The source of requests. Throws if the server is in no state to `action`. */
  source(action: string): Arrivals<unknown> {
    if (this.#closed) throw new Deno.errors.BadResource(`Cannot ${action}: the server is closed`);
    if (this.arrivals) return this.arrivals;
    throw new Deno.errors.BadResource(
      `Cannot ${action}: the server is not bound. Call serverBind() and serverActivate() first`,
    );
  }

  /** Starts a shift. Pass it to {@linkcode work} at once. */
  begin({ forever }: { forever: boolean }): Shift {
    const arrivals = this.source("serve");
    this.settings.verify();
    if (this.#shifts.some((shift) => shift.forever && !shift.stopped)) {
      throw new Deno.errors.Busy("Cannot serve: serveForever() is already running");
    }
    const shift = new Shift(forever, () => this.#running < this.limit() && arrivals.poll());
    this.#shifts = [...this.#shifts, shift];
    if (forever && this.#stopRemembered) this.stop();
    return shift;
  }

  /** Runs `serve` once the shifts before this one have ended and the venue is ready. */
  work(shift: Shift, serve: () => Promise<void>): Promise<void> {
    const worked = this.#lastShift.then(async () => {
      if (shift.stopped) return;
      await this.venue?.open().catch((error) => this.#closed || Promise.reject(error));
      const unwatch = this.arrivals!.watch(() => shift.nudge());
      await serve().finally(unwatch);
    }).finally(async () => {
      // A second shutdown() on the heels of the first is meant for this shift, not for the next.
      if (shift.stopped) await nextTurn();
      this.#shifts = this.#shifts.filter((other) => other !== shift);
      if (this.#shifts.length === 0) this.venue?.rest();
    });
    this.#lastShift = worked.catch(ignore);
    return Promise.race([worked, shift.abandoned]).finally(() => shift.abandon());
  }

  /** Stops the shifts under way. With no `serveForever()` among them, it also stops the next. */
  stop(): void {
    this.#stopRemembered = !this.#shifts.some((shift) => shift.forever && !shift.over);
    for (const shift of this.#shifts) shift.stop(shift.forever ? GRACE_SECONDS : null);
  }

  /** Counts a request as running until {@linkcode leave}. */
  enter(): void {
    this.#running++;
  }

  leave(): void {
    if (--this.#running === 0) this.#drained?.();
    for (const shift of this.#shifts) shift.nudge();
  }

  /** Closes the server, giving handlers `timeout` seconds. Later calls share the outcome. */
  close(timeout: number | null): Promise<void> {
    if (this.#closed) return this.#closing;
    this.#closed = true;
    this.stop();
    this.socket?.stopListening();
    const policy = this.onClose();
    const closing = this.#drain(policy === "cut" ? 0 : timeout);
    if (policy !== "leave" || this.#running === 0) this.#closing = closing;
    else this.#closing = nextTurn();
    // Last, because a listener on a signal may call back into the server.
    this.venue?.abortSignals();
    HandlerSignals.of(this.#server).abort();
    return this.#closing;
  }

  async #drain(timeout: number | null): Promise<void> {
    const drained = new Promise<void>((resolve) => this.#drained = resolve);
    if (this.#running > 0 && timeout !== 0) await within(timeout, drained);
    const reason = new Deno.errors.Interrupted("The server closed before the request had ended");
    blame("client", reason);
    await Promise.all([this.venue?.close(reason), this.socket?.close(reason)]);
    if (this.#running > 0) await within(UNWIND_SECONDS, drained);
    await within(this.#running > 0 ? 0 : UNWIND_SECONDS, this.#lastShift);
    for (const shift of this.#shifts) shift.abandon();
  }
}
