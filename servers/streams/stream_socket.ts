import type { SocketAddress } from "../runtime/address.ts";
import { show } from "../runtime/rules.ts";
import type { StartTlsOptions, TlsInfo } from "./tls/settings.ts";
import type { ErrorMarker } from "./transport.ts";

/** The last argument of a read. */
export interface ReadOptions {
  /** Aborts the read, which rejects with the signal's reason. No input is lost. */
  signal?: AbortSignal;
}

/** A connection to one peer: the `request` of a stream server, or a socket that you opened. */
export interface StreamSocket {
  /**
   * Reads up to `size` bytes, as soon as there are any. The result is empty at the end of input. A
   * result of 16 KiB or more may be a view of a larger `ArrayBuffer`.
   *
   * @example
   * ```ts
   * import type { StreamSocket } from "@socketserver/core";
   * declare const request: StreamSocket;
   *
   * for (let bytes; (bytes = await request.recv(65536)).length > 0;) await request.sendall(bytes);
   * ```
   *
   * @throws {Deno.errors.TimedOut} If the socket's timeout passes. If `options.signal` aborts, its
   * reason is thrown instead.
   */
  recv(size: number, options?: ReadOptions): Promise<Uint8Array<ArrayBuffer>>;
  /**
   * Returns what `recv` would, but leaves those bytes to be read.
   *
   * @example
   * ```ts
   * import type { StreamSocket } from "@socketserver/core";
   * declare const request: StreamSocket;
   *
   * const [first] = await request.peek(1);
   * const speaksTls = first === 0x16;
   * ```
   *
   * @throws {Deno.errors.TimedOut} If the socket's timeout passes. If `options.signal` aborts, its
   * reason is thrown instead.
   */
  peek(size: number, options?: ReadOptions): Promise<Uint8Array<ArrayBuffer>>;
  /**
   * Sends all of `data`. Writes go out whole and in the order of the calls. If a write that you
   * did not await fails, the next write throws its error. An array passed as `data` must not be
   * changed until the returned promise has settled.
   *
   * @throws {Deno.errors.TimedOut} If the peer accepts no bytes within the socket's timeout.
   * @throws {Deno.errors.BrokenPipe | Deno.errors.ConnectionReset} If the peer has gone.
   * @throws {Deno.errors.BadResource} If the output has been closed.
   * @throws {RangeError} If 256 MiB of earlier writes are still waiting.
   */
  sendall(data: Uint8Array | string): Promise<void>;
  /**
   * Makes a read or a write reject with `Deno.errors.TimedOut` after `seconds` with no progress.
   * `null` removes the timeout, whereas 0 allows no time for waiting. A read that times out loses
   * no bytes, and can be tried again. After a write has timed out, every later write fails too.
   *
   * @throws {RangeError} If `seconds` is negative.
   */
  settimeout(seconds: number | null): void;
  /**
   * Ends the output, after all that was written. Reading still works.
   *
   * @throws The error of an earlier write that failed.
   */
  closeWrite(): Promise<void>;
  /**
   * Closes the connection once all earlier writes have been sent. The server calls this method at
   * the end of each request. From the call on, a read that needs more than the buffered input
   * rejects, unless the end of input had already been received.
   */
  close(): void;
  /** Closes now, dropping unsent output and unread input. Pending reads and writes reject. */
  abort(): void;
  /**
   * Makes the rest of the connection TLS, with this end as the server. Earlier writes go out
   * unencrypted, and unread input becomes part of the handshake. A failed handshake aborts the
   * connection.
   *
   * @throws {TypeError} If the options cannot be used, or TLS has already started.
   * @throws {Deno.errors.InvalidData} If the handshake fails, or the client is not trusted.
   * @throws {Deno.errors.TimedOut} If the handshake takes longer than the socket's timeout, or than
   * 120 seconds if the socket has none.
   */
  startTls(options: StartTlsOptions): Promise<TlsInfo>;
  /**
   * The number of bytes that have been written but not yet sent. It excludes the bytes in the
   * kernel's buffer. For a handler in a Worker or child process, it also excludes up to 192 KiB
   * that are on their way to the server, which holds the real socket.
   */
  readonly bufferedAmount: number;
  /** The local address. For a request, it is the address that the client connected to. */
  readonly localAddress: SocketAddress;
  /** The input as a web stream. The output stays open when this stream ends. */
  readonly readable: ReadableStream<Uint8Array<ArrayBuffer>>;
  /** The output as a web stream. Closing this stream calls `closeWrite()`. */
  readonly writable: WritableStream<Uint8Array | string>;
}

/** Whether `value` has `recv` and `sendall`, as a socket or a program's wrapper around one does. */
export function isStreamSocket(value: unknown): value is StreamSocket {
  const { recv, sendall } = Object(value);
  return typeof recv === "function" && typeof sendall === "function";
}

/** Validates the options of a read, and returns their signal. */
export function signalOf(options: ReadOptions | undefined): AbortSignal | undefined {
  if (options === undefined) return;
  const signal = options?.signal;
  if (
    typeof options !== "object" || options === null || options instanceof AbortSignal ||
    Object.keys(options).some((key) => key !== "signal") ||
    !(signal === undefined || signal instanceof AbortSignal)
  ) {
    throw new TypeError(`Cannot read with ${show(options)}: pass { signal: anAbortSignal }`);
  }
  return signal;
}

/** Like `signalOf`, but also throws the signal's reason if the signal has already aborted. */
export function liveSignalOf(
  options: ReadOptions | undefined,
  connection: Partial<ErrorMarker>,
): AbortSignal | undefined {
  const signal = signalOf(options);
  if (signal?.aborted) throw reasonOf(signal, connection);
  return signal;
}

/**
 * Returns the error for a read that a signal has aborted. The `TimeoutError` of
 * `AbortSignal.timeout()` means that the peer was slow. That error is therefore marked with the
 * fault "client", so that a server logs it as a warning and not as a bug in the program.
 */
export function reasonOf({ reason }: AbortSignal, connection: Partial<ErrorMarker>): unknown {
  const slow = reason instanceof DOMException && reason.name === "TimeoutError";
  if (slow) connection.markError?.(reason, "client");
  return reason;
}
