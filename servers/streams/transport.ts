import type { Fault } from "../runtime/faults.ts";

/** What a stream socket stands on: a `Deno.Conn`, or the relay to one in another thread. */
export interface Transport {
  readonly localAddr?: unknown;
  readonly remoteAddr?: unknown;
  /** Reads at least one byte into `buffer` and gives the count, or `null` at the end of input. */
  read(buffer: Uint8Array): Promise<number | null>;
  /** Writes at least one byte and gives the count. Called again only once it has settled. */
  write(bytes: Uint8Array): Promise<number>;
  closeWrite(): Promise<void>;
  setNoDelay?(noDelay: boolean): void;
  setKeepAlive?(keepAlive: boolean): void;
  /** Drops the output that it has taken and not yet sent. */
  abort?(): void;
  /** TLS has begun above it, so whoever shares the socket must not write to it in the clear. */
  seal?(): void;
}

/** The connection that an `Input` or an `Output` is half of. */
export interface ErrorMarker {
  /** Makes `error` that connection's, and returns it. */
  markError<T>(error: T, fault?: Fault): T;
}

/** A handler takes some milliseconds over this much. Less would slow bulk transfers. */
export const FULL_BUDGET = 1024 * 1024;
/** What a system call counts for, so that a run of tiny ones uses up the share too. */
const CALL_COST = 8 * 1024;

/**
 * Deno finishes a read or a write without a turn of the event loop whenever the kernel is ready. So
 * one fast client could keep all others, and every timer, waiting for as long as it liked. This
 * gives what is left of a connection's share after a transfer of `count` bytes: at 0, it has to
 * yield.
 */
export function budgetAfter(budget: number, count: number): number {
  return Math.max(0, (budget || FULL_BUDGET) - count - CALL_COST);
}
