import type { ReadOptions } from "../servers/streams/stream_socket.ts";

/**
 * A handler's `rfile`. `for await` over it gives lines as bytes, each with its line feed. Lines that
 * came together share an `ArrayBuffer`; what a method gives has one of its own. A read that rejects
 * has taken nothing.
 */
export interface RFile extends AsyncIterable<Uint8Array<ArrayBuffer>> {
  /** Reads to the end. */
  read(options: ReadOptions): Promise<Uint8Array<ArrayBuffer>>;
  /** Reads `size` bytes, or fewer if input ends first. With no size, reads to the end. */
  read(size?: number, options?: ReadOptions): Promise<Uint8Array<ArrayBuffer>>;
  /** Reads a line with its line feed. Empty at the end of input. */
  readline(options: ReadOptions): Promise<Uint8Array<ArrayBuffer>>;
  /** Reads a line with its line feed, but at most `size` bytes. Empty at the end of input. */
  readline(size?: number, options?: ReadOptions): Promise<Uint8Array<ArrayBuffer>>;
  /**
   * Reads exactly `size` bytes. Rejects with `Deno.errors.UnexpectedEof` if input ends first, and
   * with a `RangeError`, at once, for a size over `maxReadSize`.
   */
  readexactly(size: number, options?: ReadOptions): Promise<Uint8Array<ArrayBuffer>>;
  /** Reads up to and including `separator`. It has the same two errors as `readexactly`. */
  readuntil(
    separator: Uint8Array | string,
    options?: ReadOptions,
  ): Promise<Uint8Array<ArrayBuffer>>;
  /** Reads one line as UTF-8 text, without its LF or CRLF. `null` at the end of input. */
  line(options?: ReadOptions): Promise<string | null>;
  /** Gives the lines as UTF-8 text, without their LF or CRLF. */
  lines(options?: ReadOptions): AsyncIterableIterator<string>;
}
