import { check, wholeNumber } from "../servers/runtime/rules.ts";
import { blame } from "../servers/runtime/faults.ts";
import type { ReadBuffer } from "../servers/streams/read_buffer.ts";

/**
 * A handler's `rfile`. `for await` over it gives lines as bytes, each with its line feed. Lines that
 * came together share an `ArrayBuffer`; what `read` and `readline` give has one of its own.
 */
export interface RFile extends AsyncIterable<Uint8Array<ArrayBuffer>> {
  /** Reads `size` bytes, or fewer if input ends first. With no size, reads to the end. */
  read(size?: number): Promise<Uint8Array<ArrayBuffer>>;
  /** Reads a line with its line feed, but at most `size` bytes. Empty at the end of input. */
  readline(size?: number): Promise<Uint8Array<ArrayBuffer>>;
  /** Gives the lines as UTF-8 text, without their LF or CRLF. */
  lines(): AsyncIterableIterator<string>;
}

/** Where a reader gets its bytes. */
export interface Source {
  readonly input: { readonly buffer: ReadBuffer; readonly ended: boolean };
  /** Waits until the buffer has grown or input has ended. */
  fill(hint: number): Promise<void>;
}

type Bytes = Uint8Array<ArrayBuffer>;

/** As in Python, -1 is the same as no size. */
const UNSIZED = -1;
const SIZE = wholeNumber(UNSIZED);
const INCOMPLETE = -1;
const [LF, CR] = [10, 13];

// A U+FEFF at the start of a line is the client's text like any other.
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

function asBytes(line: Bytes): Bytes {
  return line;
}

function asText(line: Bytes): string {
  let end = line.length;
  if (line[end - 1] === LF) end -= line[end - 2] === CR ? 2 : 1;
  return decoder.decode(line).slice(0, end - line.length || undefined);
}

/** An {@linkcode RFile} over a connection or a packet. */
export class Reader implements RFile {
  readonly source: Source;
  readonly #maxReadSize: number;

  constructor(source: Source, maxReadSize: number) {
    this.source = source;
    this.#maxReadSize = maxReadSize;
  }

  async read(size: number = UNSIZED): Promise<Bytes> {
    check("a size", size, SIZE);
    const { input } = this.source;
    const enough = size === UNSIZED ? this.#maxReadSize + 1 : size;
    while (input.buffer.length < enough && !input.ended) await this.source.fill(0);
    if (size === UNSIZED && input.buffer.length >= enough) throw this.#tooLong("the input");
    return input.buffer.take(enough);
  }

  async readline(size: number = UNSIZED): Promise<Bytes> {
    check("a size", size, SIZE);
    let length: number;
    while ((length = this.lineLength(size)) === INCOMPLETE) await this.source.fill(0);
    return this.source.input.buffer.take(length);
  }

  [Symbol.asyncIterator](): AsyncIterableIterator<Bytes> {
    return new Lines(this, asBytes);
  }

  lines(): AsyncIterableIterator<string> {
    return new Lines(this, asText);
  }

  /** The length of the next line, which is 0 at the end, or {@linkcode INCOMPLETE}. */
  lineLength(size: number): number {
    const { buffer, ended } = this.source.input;
    const whole = buffer.lineLength();
    const length = whole || buffer.length;
    if (size === UNSIZED && length > this.#maxReadSize) throw this.#tooLong("the line");
    if (size !== UNSIZED && length >= size) return size;
    return whole > 0 || ended ? length : INCOMPLETE;
  }

  #tooLong(what: string): RangeError {
    const message = `Cannot read: ${what} is longer than maxReadSize, ${this.#maxReadSize} bytes`;
    return blame("client", new RangeError(message));
  }
}

/** Iterates over a reader's lines. A generator would cost several more promises for each. */
class Lines<T> implements AsyncIterableIterator<T> {
  readonly #reader: Reader;
  readonly #convert: (line: Bytes) => T;

  constructor(reader: Reader, convert: (line: Bytes) => T) {
    this.#reader = reader;
    this.#convert = convert;
  }

  async next(): Promise<IteratorResult<T>> {
    const { source } = this.#reader;
    let length: number;
    while ((length = this.#reader.lineLength(UNSIZED)) === INCOMPLETE) await source.fill(0);
    if (length === 0) return { done: true, value: undefined };
    return { done: false, value: this.#convert(source.input.buffer.takeView(length)) };
  }

  [Symbol.asyncIterator](): this {
    return this;
  }
}
