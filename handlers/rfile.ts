import type { ReadOptions } from "../servers/streams/stream_socket.ts";

/**
 * A handler's `rfile`: the client's input. A read that throws has consumed nothing. `for await`
 * over it gives lines as bytes, each with its line feed. Those lines may share an `ArrayBuffer`.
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
   * @throws {Deno.errors.TimedOut} If the socket's timeout passes. An aborted `signal` throws its
   * reason.
   */
  read(size?: number, options?: ReadOptions): Promise<Uint8Array<ArrayBuffer>>;
  /** Reads a line with its line feed. Empty at the end of input. */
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
   * @throws {Deno.errors.TimedOut} If the socket's timeout passes. An aborted `signal` throws its
   * reason.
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
   * @throws {Deno.errors.TimedOut} If the socket's timeout passes. An aborted `signal` throws its
   * reason.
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
   * @throws {RangeError} If what comes before the separator is longer than `maxReadSize`.
   * @throws {Deno.errors.TimedOut} If the socket's timeout passes. An aborted `signal` throws its
   * reason.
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
   * @throws {Deno.errors.TimedOut} If the socket's timeout passes. An aborted `signal` throws its
   * reason.
   */
  line(options?: ReadOptions): Promise<string | null>;
  /**
   * Gives the lines as UTF-8 text, without their LF or CRLF.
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
   * @throws {Deno.errors.TimedOut} If the socket's timeout passes. An aborted `signal` throws its
   * reason.
   */
  lines(options?: ReadOptions): AsyncIterableIterator<string>;
}
