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
