/** Values as bytes, by the rules of `structuredClone`, which cannot reach another process. */

import { NO_BYTES } from "../../servers/runtime/bytes.ts";
import { fromParcel, type Parcel, toParcel } from "./opaque_values.ts";
import { Tagger, untag } from "./tagged_json.ts";

/** V8's format starts with this byte, and JSON never does. */
const V8_TAG = 0xff;
/** Ends the JSON where the bytes of typed arrays follow. JSON has none but as an escape. */
const END_OF_TEXT = 0;

const encoder = new TextEncoder();
const decoder = new TextDecoder();

interface Deserializer {
  readHeader(): void;
  readValue(): unknown;
  _readHostObject(): ArrayBufferView;
}

interface V8 {
  serialize(value: unknown): Uint8Array;
  DefaultDeserializer: new (bytes: Uint8Array) => Deserializer;
}

/**
 * Only for what a {@linkcode Tagger} cannot take. It adds 15 ms and 4 MB to the start of a program,
 * and what passes through it stays in memory until one or two full collections have run.
 */
function v8(): V8 {
  return process.getBuiltinModule("node:v8") as unknown as V8;
}

/** V8's typed arrays come back as views of the frame. Each should have a buffer of its own. */
function deserialize(bytes: Uint8Array): unknown {
  // Deno 2.9.0 reads typed arrays from the wrong place unless the bytes start their buffer.
  const whole = bytes.byteOffset === 0 ? bytes : bytes.slice();
  const deserializer = new (v8().DefaultDeserializer)(whole);
  const readView = deserializer._readHostObject.bind(deserializer);
  deserializer._readHostObject = () => {
    const view = readView();
    const Kind = view instanceof Uint8Array ? Uint8Array : view.constructor as typeof Uint8Array;
    return new Kind(view.buffer.slice(view.byteOffset, view.byteOffset + view.byteLength));
  };
  deserializer.readHeader();
  return fromParcel(deserializer.readValue() as Parcel);
}

function encodeTagged(value: unknown): Uint8Array | undefined {
  const tagger = new Tagger();
  const json = tagger.tag(value);
  if (!tagger.fits) return;
  const text = encoder.encode(JSON.stringify(json));
  const { pieces } = tagger;
  if (pieces.length === 0) return text;
  let at = text.length + 1;
  const bytes = new Uint8Array(pieces.reduce((sum, { length }) => sum + length, at));
  bytes.set(text);
  bytes[text.length] = END_OF_TEXT;
  for (const piece of pieces) {
    bytes.set(piece, at);
    at += piece.length;
  }
  return bytes;
}

function decodeTagged(bytes: Uint8Array): unknown {
  const end = bytes.indexOf(END_OF_TEXT);
  const json = JSON.parse(decoder.decode(end < 0 ? bytes : bytes.subarray(0, end)));
  let at = end + 1;
  return untag(json, (length) => {
    if (length >= 0 && at + length <= bytes.length) return bytes.slice(at, at += length).buffer;
    throw new RangeError(`A relayed value lacks the ${length} bytes of an array`);
  });
}

/** Throws a `DataCloneError` for a value that would not arrive whole. */
export function encodeValue(value: unknown): Uint8Array {
  if (value === undefined) return NO_BYTES;
  try {
    const tagged = encodeTagged(value);
    if (tagged) return tagged;
    return v8().serialize(toParcel(value));
  } catch (error) {
    throw new DOMException((error as Error).message, "DataCloneError");
  }
}

/** The value keeps no reference to `bytes`. */
export function decodeValue(bytes: Uint8Array): unknown {
  if (bytes.length === 0) return undefined;
  return bytes[0] === V8_TAG ? deserialize(bytes) : decodeTagged(bytes);
}
