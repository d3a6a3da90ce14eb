/**
 * The wire format of the relay, which carries requests between the server and a runner. A *runner*
 * is a Worker or a child process that runs handlers for the server. A frame is a header (type, id,
 * length of the value, length of the bytes), then a serialized value, then raw bytes.
 */

import { ByteJoiner, NO_BYTES } from "../../servers/runtime/bytes.ts";
import { decodeValue, encodeValue } from "./clone.ts";

/**
 * The types of frame. A frame's id identifies a request, except in `call`, `sendto`, `result` and
 * `error`, where it identifies a call. Frames about the runner as a whole have the id 0.
 */
export const FrameType = {
  /** To the server: the handler class has loaded. */
  ready: 1,
  /** To the server: the runner has had a fatal error. The value is the error. */
  fatal: 2,
  /** To the runner, before any other frame: the value is the server's `serverAddress`. */
  address: 3,
  /** To the runner: a new connection. The value is an {@linkcode Opening}. */
  stream: 4,
  /** To the runner: a new datagram. The bytes are the packet, and the value is `clientAddress`. */
  datagram: 5,
  /** To the runner: a request with no socket. The value is `[request, clientAddress]`. */
  job: 6,
  /** Either way: bytes of a connection. */
  data: 7,
  /** Either way: no more `data` follows. The value, if any, is the error that ended reading. */
  end: 8,
  /** Either way: the value is how many more bytes of `data` this frame's receiver may send. */
  credit: 9,
  /** Either way: writing to the client has failed. The value is the error. */
  broken: 10,
  /** To the server: the value is what to set `TCP_NODELAY` to. */
  noDelay: 11,
  /** To the server: the handler has closed the connection. */
  close: 12,
  /** To the server: the handler has ended. The value, if any, is the error that it threw. */
  done: 13,
  /** To the server: run a method of the server. The value is `[name, ...args]`. */
  call: 14,
  /** To the server: send the bytes as a datagram. The value is the address. */
  sendto: 15,
  /** To the runner: the value is the result of a `call` or a `sendto`. */
  result: 16,
  /** To the runner: the value is the error of a `call` or a `sendto`. */
  error: 17,
  /** To the runner: the server is closing. */
  closing: 18,
  /** To the server: the handler has aborted the connection. */
  abort: 19,
  /**
   * To the runner: the request's deadline has passed, and the value is the `TimedOut` error. The
   * runner sends the frame back, without a value, to show that its event loop is not blocked.
   */
  expired: 20,
  /** To the server: the handler has started TLS, so the server must not write plain text. */
  seal: 21,
  /** To the server: the value is the time-out that the handler has set on its connection. */
  timeout: 22,
  /** To the server: the value is `[level, message]`, for the server's `logger`. */
  log: 23,
  /**
   * To the server: the value is whether any socket that a handler has itself opened, and then
   * closed, is still sending. The server delays ending an idle runner while that is so.
   */
  sending: 24,
  /**
   * To the runner: a new datagram whose packet the program has replaced with something other than
   * bytes, such as its decoded text. The value is `[replacement, clientAddress]`.
   */
  decoded: 25,
} as const;

export type FrameType = typeof FrameType[keyof typeof FrameType];

export interface Frame {
  readonly type: FrameType;
  readonly id: number;
  readonly value: unknown;
  readonly bytes: Uint8Array<ArrayBuffer>;
}

/**
 * The value of a `stream` frame. `localAddress` may be missing if a subclass of the server has
 * replaced the accepted socket with a wrapper that lacks that property.
 */
export type Opening = [clientAddress: unknown, timeout: number | null, localAddress?: unknown];

/** The size of a header in bytes: 1 for the type, and 4 each for the id and the two lengths. */
const HEADER = 13;
/**
 * The most bytes in a frame after its header. A connection's data is sent in far smaller pieces, so
 * in practice this limits only values that the program supplies, such as those of `call`, `result`
 * and `job` frames.
 */
const LARGEST_FRAME = 256 * 1024 * 1024;

/** Ids wrap around to 0 at this number, so {@linkcode nextId} skips those still in use. */
const ID_COUNT = 2 ** 30;

/** Returns the first id after `last` that is not a key of `inUse`. */
export function nextId(last: number, inUse: { has(id: number): boolean }): number {
  do last = (last + 1) % ID_COUNT; while (inUse.has(last));
  return last;
}

function checkSize(size: number): void {
  if (size <= LARGEST_FRAME) return;
  throw new RangeError(`Cannot relay ${size} bytes at once: the most is ${LARGEST_FRAME}`);
}

/** Joins frames into one batch of bytes. */
export class FrameWriter {
  readonly #batch = new ByteJoiner();
  readonly #header = new Uint8Array(HEADER);
  readonly #fields = new DataView(this.#header.buffer);

  get length(): number {
    return this.#batch.length;
  }

  /**
   * Adds a frame. Throws, and adds nothing, if the frame is too large or `value` is uncloneable.
   */
  add(type: FrameType, id: number, value?: unknown, bytes: Uint8Array = NO_BYTES): void {
    const encoded = encodeValue(value);
    checkSize(encoded.length + bytes.length);
    this.#fields.setUint8(0, type);
    this.#fields.setUint32(1, id);
    this.#fields.setUint32(5, encoded.length);
    this.#fields.setUint32(9, bytes.length);
    this.#batch.append(this.#header);
    if (encoded.length > 0) this.#batch.append(encoded);
    if (bytes.length > 0) this.#batch.append(bytes);
  }

  take(): Uint8Array<ArrayBuffer> {
    return this.#batch.take();
  }
}

/**
 * Parses frames from a stream of chunks, which may be split at any byte. It copies what it keeps,
 * so the caller may reuse a chunk after `push` returns.
 */
export class FrameReader {
  readonly #onFrame: (frame: Frame) => void;
  readonly #header = new Uint8Array(HEADER);
  readonly #fields = new DataView(this.#header.buffer);
  #headerLength = 0;
  #body: Uint8Array<ArrayBuffer> | undefined;
  #bodyLength = 0;

  constructor(onFrame: (frame: Frame) => void) {
    this.#onFrame = onFrame;
  }

  push(chunk: Uint8Array): void {
    for (let at = 0; at < chunk.length;) {
      while (this.#headerLength < HEADER && at < chunk.length) {
        this.#header[this.#headerLength++] = chunk[at++];
      }
      if (this.#headerLength < HEADER) return;
      const size = this.#fields.getUint32(5) + this.#fields.getUint32(9);
      checkSize(size);
      if (!this.#body && at + size <= chunk.length) {
        this.#emit(chunk, at, at += size);
        continue;
      }
      const body = this.#body ??= new Uint8Array(size);
      const count = Math.min(size - this.#bodyLength, chunk.length - at);
      body.set(chunk.subarray(at, at += count), this.#bodyLength);
      this.#bodyLength += count;
      if (this.#bodyLength === size) this.#emit(body, 0, size);
    }
  }

  #emit(source: Uint8Array, start: number, end: number): void {
    const split = start + this.#fields.getUint32(5);
    const body = split === start ? this.#body : undefined;
    this.#body = undefined;
    this.#headerLength = this.#bodyLength = 0;
    this.#onFrame({
      type: this.#header[0] as FrameType,
      id: this.#fields.getUint32(1),
      value: split === start ? undefined : decodeValue(source.subarray(start, split)),
      bytes: split === end ? NO_BYTES : body ?? source.slice(split, end),
    });
  }
}
