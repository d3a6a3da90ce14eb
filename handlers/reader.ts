import { toBytes } from "../servers/runtime/bytes.ts";
import { markFault } from "../servers/runtime/faults.ts";
import { check, show, wholeNumber } from "../servers/runtime/rules.ts";
import type { ReadBuffer } from "../servers/streams/read_buffer.ts";
import { SeparatorSearch } from "../servers/streams/separator_search.ts";
import {
  liveSignalOf,
  type ReadOptions,
  reasonOf,
  signalOf,
} from "../servers/streams/stream_socket.ts";
import type { ErrorMarker } from "../servers/streams/transport.ts";
import type { RFile } from "./rfile.ts";

/**
 * The source of a {@linkcode Reader}'s bytes: a connection, a datagram, or a socket object that the
 * user implemented.
 */
export interface Source extends Partial<ErrorMarker> {
  readonly input: { readonly buffer: ReadBuffer; readonly ended: boolean };
  /**
   * Waits until the buffer has grown or input has ended. `maxBytes` and `lastByte` say where the
   * caller's read could end, for a source that must not read ahead: after `maxBytes` more bytes (0
   * means no limit), or at the first byte whose value is `lastByte`.
   */
  fill(signal: AbortSignal | undefined, maxBytes: number, lastByte?: number): Promise<void>;
}

type Bytes = Uint8Array<ArrayBuffer>;

/** The `size` of a read that has no size limit. It is -1, as in Python. */
const UNSIZED = -1;
const SIZE = wholeNumber(UNSIZED);
const EXACT_SIZE = wholeNumber(0);
/** What `lineLength` returns when the buffer does not yet hold a whole line. */
const INCOMPLETE = -1;
const [LF, CR] = [10, 13];

// `ignoreBOM` keeps a U+FEFF at the start of a line, because it is part of the client's text.
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

function asBytes(line: Bytes): Bytes {
  return line;
}

/** Decodes a line as UTF-8, and removes its LF or CRLF. */
function asText(line: Bytes): string {
  let end = line.length;
  if (line[end - 1] === LF) end -= line[end - 2] === CR ? 2 : 1;
  return decoder.decode(line).slice(0, end - line.length || undefined);
}

function isOptions(size: number | ReadOptions): size is ReadOptions {
  return typeof size === "object" && size !== null;
}

/** An {@linkcode RFile} that takes its bytes from a {@linkcode Source}. */
export class Reader implements RFile {
  readonly source: Source;
  readonly #maxReadSize: number;
  /**
   * The latest `readuntil` search. It is kept so that a retry after a timeout or an abort resumes
   * where the search stopped, and does not scan the buffer again.
   */
  #search: SeparatorSearch | undefined;

  constructor(source: Source, maxReadSize: number) {
    this.source = source;
    this.#maxReadSize = maxReadSize;
  }

  async read(size: number | ReadOptions = UNSIZED, options?: ReadOptions): Promise<Bytes> {
    if (isOptions(size)) return this.read(UNSIZED, size);
    check("a size", size, SIZE);
    const signal = liveSignalOf(options, this.source);
    const enough = size === UNSIZED ? this.#maxReadSize + 1 : size;
    for (let missing; (missing = this.#missing(enough));) await this.source.fill(signal, missing);
    const { buffer } = this.source.input;
    if (size === UNSIZED && buffer.length >= enough) throw this.#tooLong("the input");
    return buffer.take(enough);
  }

  async readexactly(size: number, options?: ReadOptions): Promise<Bytes> {
    // `size` usually comes from a length prefix that the client sent, so an invalid number is
    // reported as the client's fault.
    if (typeof size === "number" && !EXACT_SIZE.accepts(size)) {
      throw this.#markClientFault(
        new RangeError(`Cannot read ${size} bytes: that is not a length`),
      );
    }
    check("a size", size, EXACT_SIZE);
    if (size > this.#maxReadSize) throw this.#tooLong(`a piece of ${size} bytes`);
    const signal = liveSignalOf(options, this.source);
    for (let missing; (missing = this.#missing(size));) await this.source.fill(signal, missing);
    const { buffer } = this.source.input;
    if (buffer.length < size) throw this.#endedEarly(`${size} bytes`);
    return size === 0 ? new Uint8Array(0) : buffer.take(size);
  }

  async readuntil(separator: Uint8Array | string, options?: ReadOptions): Promise<Bytes> {
    const search = this.#searchFor(separator);
    const signal = liveSignalOf(options, this.source);
    while (true) {
      const { buffer, ended } = this.source.input;
      const length = search.lengthIn(buffer);
      if ((length || buffer.length) > this.#maxReadSize) {
        throw this.#tooLong(`the input before ${show(separator)}`);
      }
      if (length > 0) return buffer.take(length);
      if (ended) throw this.#endedEarly(`up to ${show(separator)}`);
      await this.source.fill(signal, 0, search.separator.at(-1));
    }
  }

  async readline(size: number | ReadOptions = UNSIZED, options?: ReadOptions): Promise<Bytes> {
    if (isOptions(size)) return this.readline(UNSIZED, size);
    check("a size", size, SIZE);
    const signal = liveSignalOf(options, this.source);
    let length: number;
    while ((length = this.lineLength(size)) === INCOMPLETE) {
      await this.source.fill(signal, size === UNSIZED ? 0 : this.#missing(size), LF);
    }
    return this.source.input.buffer.take(length);
  }

  async line(options?: ReadOptions): Promise<string | null> {
    const signal = liveSignalOf(options, this.source);
    let length: number;
    while ((length = this.lineLength(UNSIZED)) === INCOMPLETE) {
      await this.source.fill(signal, 0, LF);
    }
    const line = this.source.input.buffer.take(length);
    return length === 0 ? null : asText(line);
  }

  lines(options?: ReadOptions): AsyncIterableIterator<string> {
    return new Lines(this, asText, signalOf(options));
  }

  [Symbol.asyncIterator](): AsyncIterableIterator<Bytes> {
    return new Lines(this, asBytes, undefined);
  }

  /**
   * Returns the length of the next line, including its LF and capped at `size`. Returns 0 at the
   * end of input, and {@linkcode INCOMPLETE} if more input is needed.
   */
  lineLength(size: number): number {
    const { buffer, ended } = this.source.input;
    const whole = buffer.lineLength();
    const length = whole || buffer.length;
    if (size === UNSIZED && length > this.#maxReadSize) throw this.#tooLong("the line");
    if (size !== UNSIZED && length >= size) return size;
    return whole > 0 || ended ? length : INCOMPLETE;
  }

  /** Returns how many bytes the buffer is short of `size`, or 0 if input has ended. */
  #missing(size: number): number {
    const { buffer, ended } = this.source.input;
    return ended ? 0 : Math.max(0, size - buffer.length);
  }

  #searchFor(separator: Uint8Array | string): SeparatorSearch {
    if (!(typeof separator === "string" || separator instanceof Uint8Array) || !separator.length) {
      throw new TypeError(
        `Cannot read up to ${show(separator)}: it must be a string or a Uint8Array, and not empty`,
      );
    }
    const bytes = toBytes(separator);
    return this.#search?.seeks(bytes) ? this.#search : this.#search = new SeparatorSearch(bytes);
  }

  #endedEarly(what: string): Error {
    const message = `Cannot read ${what}: input ended after ${this.source.input.buffer.length}`;
    return this.#markClientFault(new Deno.errors.UnexpectedEof(`${message} bytes`));
  }

  #tooLong(what: string): Error {
    const message = `Cannot read: ${what} is longer than maxReadSize, ${this.#maxReadSize} bytes`;
    return this.#markClientFault(new RangeError(message));
  }

  #markClientFault(error: Error): Error {
    return this.source.markError?.(error, "client") ?? markFault("client", error);
  }
}

/**
 * Iterates over a reader's lines. An async generator would allocate several more promises for each
 * line.
 */
class Lines<T> implements AsyncIterableIterator<T> {
  readonly #reader: Reader;
  readonly #convert: (line: Bytes) => T;
  readonly #signal: AbortSignal | undefined;

  constructor(reader: Reader, convert: (line: Bytes) => T, signal: AbortSignal | undefined) {
    this.#reader = reader;
    this.#convert = convert;
    this.#signal = signal;
  }

  async next(): Promise<IteratorResult<T>> {
    const { source } = this.#reader;
    if (this.#signal?.aborted) throw reasonOf(this.#signal, source);
    let length: number;
    while ((length = this.#reader.lineLength(UNSIZED)) === INCOMPLETE) {
      await source.fill(this.#signal, 0, LF);
    }
    if (length === 0) return { done: true, value: undefined };
    return { done: false, value: this.#convert(source.input.buffer.takeView(length)) };
  }

  [Symbol.asyncIterator](): this {
    return this;
  }
}
