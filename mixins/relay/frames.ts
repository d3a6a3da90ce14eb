/**
 * The relay's wire format. A *runner* is a Worker or a child that runs handlers for the server.
 * A frame is a header (type, id and two lengths), then a cloned value, then raw bytes.
 */

import { ByteJoiner, NO_BYTES } from "../../servers/runtime/bytes.ts";
import { decodeValue, encodeValue } from "./clone.ts";

/** The types of frame. The id is a request's, except where it is a call's. */
export const FrameType = {
  /** To the server: the handler class has loaded. */
  ready: 1,
  /** To the server: the runner cannot go on. The value is the error. */
  fatal: 2,
  /** To the runner, first of all: the value is `serverAddress`. */
  address: 3,
  /** To the runner: a new connection. The value is an {@linkcode Opening}. */
  stream: 4,
  /** To the runner: a datagram, in the bytes. The value is `clientAddress`. */
  datagram: 5,
  /** To the runner: a request with no socket. The value is `[request, clientAddress]`. */
  job: 6,
  /** Either way: bytes of a connection. */
  data: 7,
  /** Either way: no more `data` follows. A value is the error that reading ended with. */
  end: 8,
  /** Either way: the value is how much more `data` may be sent. */
  credit: 9,
  /** Either way: writing to the client has failed. The value is the error. */
  broken: 10,
  /** To the server: the value is what to set `TCP_NODELAY` to. */
  noDelay: 11,
  /** To the server: the handler has closed the connection. */
  close: 12,
  /** To the server: the handler has ended. A value is its error. */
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
  /** To the runner: the request's time is up, with this error. Sent back as a sign of life. */
  expired: 20,
  /** To the server: the handler has begun TLS, so nobody else may write to the connection. */
  seal: 21,
  /** To the server: the value is the time-out that the handler has set on its connection. */
  timeout: 22,
  /** To the server: the value is a level and a message for its `logger`. */
  log: 23,
  /** To the server: the value is whether any socket that a handler has closed is still sending. */
  sending: 24,
} as const;

export type FrameType = typeof FrameType[keyof typeof FrameType];

export interface Frame {
  readonly type: FrameType;
  readonly id: number;
  readonly value: unknown;
  readonly bytes: Uint8Array<ArrayBuffer>;
}

/** What a connection starts with. A wrapper may have no local address. */
export type Opening = [clientAddress: unknown, timeout: number | null, localAddress?: unknown];

const HEADER = 13;
/** Connections are sent in far smaller pieces, so this bounds only a `call` or a job. */
const LARGEST_FRAME = 256 * 1024 * 1024;

/** Ids wrap around here. One that is still in use by then has to be skipped. */
const ID_COUNT = 2 ** 30;

/** The first id after `last` that is not a key of `inUse`. */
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

  /** Adds a frame, or throws and adds nothing. */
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

/** Finds the frames in bytes that may be split anywhere. It keeps no reference to its input. */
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
