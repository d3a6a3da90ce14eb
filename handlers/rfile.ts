import type { ReadOptions } from "../servers/streams/stream_socket.ts";

/**
 * A handler's `rfile`: the client's input. A read that throws has consumed nothing. `for await`
 * over an `rfile` yields lines as bytes, each with its line feed. Those lines may share an
 * `ArrayBuffer`. In the methods' descriptions, `signal` is `options.signal`, and `maxReadSize` is
 * the limit in bytes that was set on the `StreamRequestHandler` or passed to `makefile()`.
 */
export interface RFile extends AsyncIterable<Uint8Array<ArrayBuffer>> {
  /** Reads to the end. */
  read(options: ReadOptions): Promise<Uint8Array<ArrayBuffer>>;
  /**
   * Reads `size` bytes, or fewer if input ends first. With no size, reads to the end.
   *
   * @example
   * ```ts
   * import type { RFile } from "@socketserver/core";
   * declare const rfile: RFile;
   *
   * const header = await rfile.read(4);
   * const rest = await rfile.read();
   * ```
   *
   * @throws {RangeError} If there is no `size`, and the input is longer than `maxReadSize`.
   * @throws {Deno.errors.TimedOut} If the socket's timeout passes. If `signal` aborts, its reason
   * is thrown instead.
   */
  read(size?: number, options?: ReadOptions): Promise<Uint8Array<ArrayBuffer>>;
  /** Reads a line with its line feed. The result is empty at the end of input. */
  readline(options: ReadOptions): Promise<Uint8Array<ArrayBuffer>>;
  /**
   * Reads a line as bytes, with its line feed, but at most `size` bytes. The result is empty at the
   * end of input.
   *
   * @example
   * ```ts
   * import type { RFile } from "@socketserver/core";
   * declare const rfile: RFile;
   *
   * const bytes = await rfile.readline();
   * if (bytes.length === 0) console.log("The client has finished");
   * ```
   *
   * @throws {RangeError} If there is no `size`, and the line is longer than `maxReadSize`.
   * @throws {Deno.errors.TimedOut} If the socket's timeout passes. If `signal` aborts, its reason
   * is thrown instead.
   */
  readline(size?: number, options?: ReadOptions): Promise<Uint8Array<ArrayBuffer>>;
  /**
   * Reads exactly `size` bytes.
   *
   * @example
   * ```ts
   * import type { RFile } from "@socketserver/core";
   * declare const rfile: RFile;
   *
   * const header = await rfile.readexactly(4);
   * const length = new DataView(header.buffer, header.byteOffset).getUint32(0);
   * const body = await rfile.readexactly(length);
   * ```
   *
   * @throws {Deno.errors.UnexpectedEof} If the input ends first.
   * @throws {RangeError} At once, if `size` is over `maxReadSize`.
   * @throws {Deno.errors.TimedOut} If the socket's timeout passes. If `signal` aborts, its reason
   * is thrown instead.
   */
  readexactly(size: number, options?: ReadOptions): Promise<Uint8Array<ArrayBuffer>>;
  /**
   * Reads up to and including `separator`.
   *
   * @example
   * ```ts
   * import type { RFile } from "@socketserver/core";
   * declare const rfile: RFile;
   *
   * const headers = await rfile.readuntil("\r\n\r\n");
   * ```
   *
   * @throws {Deno.errors.UnexpectedEof} If the input ends first.
   * @throws {RangeError} If the result, with its separator, would be longer than `maxReadSize`.
   * @throws {Deno.errors.TimedOut} If the socket's timeout passes. If `signal` aborts, its reason
   * is thrown instead.
   */
  readuntil(
    separator: Uint8Array | string,
    options?: ReadOptions,
  ): Promise<Uint8Array<ArrayBuffer>>;
  /**
   * Reads one line as UTF-8 text, without its LF or CRLF. The result is `null` at the end of input.
   *
   * @example
   * ```ts
   * import type { RFile } from "@socketserver/core";
   * declare const rfile: RFile;
   *
   * const name = await rfile.line({ signal: AbortSignal.timeout(10_000) });
   * ```
   *
   * @throws {RangeError} If the line is longer than `maxReadSize`.
   * @throws {Deno.errors.TimedOut} If the socket's timeout passes. If `signal` aborts, its reason
   * is thrown instead.
   */
  line(options?: ReadOptions): Promise<string | null>;
  /**
   * Iterates over the lines as UTF-8 text, without their LF or CRLF.
   *
   * @example
   * ```ts
   * import type { RFile } from "@socketserver/core";
   * declare const rfile: RFile;
   *
   * for await (const line of rfile.lines()) console.log(line);
   * ```
   *
   * @throws {RangeError} If a line is longer than `maxReadSize`.
   * @throws {Deno.errors.TimedOut} If the socket's timeout passes. If `signal` aborts, its reason
   * is thrown instead.
   */
  lines(options?: ReadOptions): AsyncIterableIterator<string>;
}
