/**
 * Serializes values by the rules of `structuredClone`, which itself cannot send a value to another
 * process. Common values are encoded as tagged JSON, in which a tag gives the type of a value that
 * JSON lacks, such as a `Date` or a `Map`. The rest are encoded with V8's serializer.
 */

import type * as V8 from "node:v8";
import { NO_BYTES } from "../../servers/runtime/bytes.ts";
import { fromParcel, type Parcel, toParcel } from "./opaque_values.ts";
import { Tagger, untag } from "./tagged_json.ts";

/** V8's format starts with this byte, and JSON never does. */
const V8_TAG = 0xff;
/**
 * The byte that separates the JSON text from the contents of the typed arrays that follow it. JSON
 * escapes this character, so the byte never occurs in the text.
 */
const END_OF_TEXT = 0;

const encoder = new TextEncoder();
const decoder = new TextDecoder();

/** Node's type declarations leave out `_readHostObject`, the method that reads a typed array. */
type Deserializer = V8.Deserializer & { _readHostObject(): ArrayBufferView };

/**
 * Loads `node:v8` on demand. The module is used only for values that a {@linkcode Tagger} cannot
 * encode, because it has two costs: loading it takes 15 ms and 4 MB, and the values that it
 * serializes stay in memory until one or two full garbage collections have run.
 */
function v8(): typeof V8 {
  return process.getBuiltinModule("node:v8");
}

/**
 * Decodes a value in V8's format. V8 would return each typed array as a view of `bytes`, so each is
 * copied into a buffer of its own.
 */
function deserialize(bytes: Uint8Array): unknown {
  // Deno 2.9.0 reads typed arrays from the wrong offset unless `bytes.byteOffset` is 0.
  const whole = bytes.byteOffset === 0 ? bytes : bytes.slice();
  const deserializer = new (v8().DefaultDeserializer)(whole) as Deserializer;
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

/**
 * Serializes `value`. Throws a `DataCloneError` if the value cannot be cloned, or if it holds an
 * object such as a `Blob` or a `URL`, which V8's serializer would turn into an empty object.
 */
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

/** Reverses {@linkcode encodeValue}. The result shares no memory with `bytes`. */
export function decodeValue(bytes: Uint8Array): unknown {
  if (bytes.length === 0) return undefined;
  return bytes[0] === V8_TAG ? deserialize(bytes) : decodeTagged(bytes);
}
