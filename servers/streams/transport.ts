import type { Fault } from "../runtime/faults.ts";

/**
 * The byte stream under a `Connection`: a `Deno.Conn`, the relay to a `Deno.Conn` in another thread
 * or process, a TLS layer, or one end of a `socketpair`.
 */
export interface Transport {
  readonly localAddr?: unknown;
  readonly remoteAddr?: unknown;
  /** Reads at least one byte into `buffer`. Returns the count, or `null` at the end of input. */
  read(buffer: Uint8Array): Promise<number | null>;
  /** Writes at least one byte, and returns the count. Only one call is pending at a time. */
  write(bytes: Uint8Array): Promise<number>;
  closeWrite(): Promise<void>;
  setNoDelay?(noDelay: boolean): void;
  setKeepAlive?(keepAlive: boolean): void;
  /** Discards the bytes that `write` has accepted but not yet sent. */
  abort?(): void;
  /**
   * Called when TLS starts over this transport. From then on, no other code may write plaintext to
   * the same socket, because that would corrupt the TLS stream. If this transport is a relay, such
   * code can be in the thread or process that holds the `Deno.Conn`.
   */
  seal?(): void;
}

/** The part of a `Connection` that its `Input` and `Output` use to mark their errors. */
export interface ErrorMarker {
  /**
   * Marks `error` as coming from this connection, and returns it. `fault` says how the error is to
   * be logged.
   */
  markError<T>(error: T, fault?: Fault): T;
}

/**
 * The bytes that a connection may read, or write, before it yields to the event loop. A handler
 * processes this much in a few milliseconds. A smaller budget would slow bulk transfers.
 */
export const FULL_BUDGET = 1024 * 1024;
/** The bytes charged for each system call, so that many tiny transfers use up the budget too. */
const CALL_COST = 8 * 1024;

/**
 * Returns what is left of `budget` after a transfer of `count` bytes. At 0, the caller must wait
 * for the next event loop iteration before its next transfer, which starts a full budget again.
 *
 * The budget exists because Deno completes a read or a write without returning to the event loop
 * whenever the kernel is ready. One fast client could otherwise block all other clients and every
 * timer indefinitely.
 */
export function budgetAfter(budget: number, count: number): number {
  return Math.max(0, (budget || FULL_BUDGET) - count - CALL_COST);
}
