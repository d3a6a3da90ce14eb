import type { SocketAddress } from "../runtime/address.ts";
import type { StartTlsOptions, TlsInfo } from "./tls/settings.ts";

/** The last argument of a read. */
export interface ReadOptions {
  /** Makes the read reject with the signal's reason. The next read then misses no byte. */
  signal?: AbortSignal;
}

/** A connection to one peer: the `request` of a stream server, or one of your own making. */
export interface StreamSocket {
  /**
   * Reads up to `size` bytes, as soon as there are any. Empty at the end of input. A result of 16 KiB
   * or more may be part of a larger `ArrayBuffer`.
   */
  recv(size: number, options?: ReadOptions): Promise<Uint8Array<ArrayBuffer>>;
  /** Gives what `recv` would, and leaves it to be read. So it is safe in a `Promise.race`. */
  peek(size: number, options?: ReadOptions): Promise<Uint8Array<ArrayBuffer>>;
  /** Sends all of `data`. Writes go out whole and in call order, awaited or not. */
  sendall(data: Uint8Array | string): Promise<void>;
  /**
   * Makes a read or a write reject with `Deno.errors.TimedOut` after `seconds` with no progress.
   * Reading again loses no bytes. After a write has timed out, every later write fails too.
   */
  settimeout(seconds: number | null): void;
  /** Ends the output, after all that was written. Reading still works. */
  closeWrite(): Promise<void>;
  /**
   * Closes the connection, after all that was written. The server does this for each request.
   * A read that needs more than has come then rejects, unless the peer had ended its input.
   */
  close(): void;
  /** Closes now, dropping unsent output and unread input. Pending reads and writes reject. */
  abort(): void;
  /**
   * Makes the rest of the connection TLS, as its server. What was written goes out in the clear
   * first, and nothing that came in the clear can be read afterwards. A failure aborts it.
   */
  startTls(options: StartTlsOptions): Promise<TlsInfo>;
  /** The bytes that have been written and are still waiting for the peer to make room. */
  readonly bufferedAmount: number;
  /** This end's address. For a request, it is the one that the client dialled. */
  readonly localAddress: SocketAddress;
  /** The input as a web stream. Its end leaves the output open. */
  readonly readable: ReadableStream<Uint8Array<ArrayBuffer>>;
  /** The output as a web stream. Closing it is `closeWrite()`. */
  readonly writable: WritableStream<Uint8Array | string>;
}

/** Whether `value` can stand for a connection, as a wrapper round one does. */
export function isStreamSocket(value: unknown): value is StreamSocket {
  const { recv, sendall } = Object(value);
  return typeof recv === "function" && typeof sendall === "function";
}
