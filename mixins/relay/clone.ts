/** Values as bytes, by the rules of `structuredClone`, which cannot reach another process. */

import { NO_BYTES } from "../../servers/runtime/bytes.ts";
import { ADDRESS_TAG, readAddress, writeAddress } from "./udp_address.ts";
import { checkWhole } from "./opaque_values.ts";

/** V8's format starts with this byte, and JSON never does. */
const V8_TAG = 0xff;
/** Anything deeper goes to V8, which also knows what to do with a cycle. */
const JSON_DEPTH = 4;

const encoder = new TextEncoder();
const decoder = new TextDecoder();
/** Holds a short value, for which an `ArrayBuffer` of its own would be most of the cost. */
const scratch = new Uint8Array(1024);

interface Deserializer {
  readHeader(): void;
  readValue(): unknown;
  _readHostObject(): ArrayBufferView;
}

interface V8 {
  serialize(value: unknown): Uint8Array;
  DefaultDeserializer: new (bytes: Uint8Array) => Deserializer;
}

/** Loaded on first use, since it adds 15 ms and 4 MB to the start of a program. */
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
  return deserializer.readValue();
}

/** Whether JSON, which is five times as fast, gives `value` back unchanged. */
function fitsJson(value: unknown, depth: number, seen?: Set<object>): boolean {
  if (value === null || typeof value === "string" || typeof value === "boolean") return true;
  if (typeof value === "number") return Number.isFinite(value) && !Object.is(value, -0);
  if (typeof value !== "object" || depth === 0 || seen?.has(value)) return false;
  seen?.add(value);
  const members = Object.values(value);
  if (Array.isArray(value)) {
    // A hole and a named member could make up for each other.
    if (members.length !== value.length || value.includes(undefined)) return false;
  } else if (Object.getPrototypeOf(value) !== Object.prototype) return false;
  for (const member of members) {
    if (typeof member === "object") seen ??= new Set([value]);
    if (!fitsJson(member, depth - 1, seen)) return false;
  }
  return true;
}

function encodeText(text: string): Uint8Array {
  if (3 * text.length > scratch.length) return encoder.encode(text);
  return scratch.subarray(0, encoder.encodeInto(text, scratch).written);
}

/**
 * The bytes hold only until the next call. Throws a `DataCloneError` for a value that would not
 * arrive whole.
 */
export function encodeValue(value: unknown): Uint8Array {
  if (value === undefined) return NO_BYTES;
  const length = writeAddress(value, scratch);
  if (length > 0) return scratch.subarray(0, length);
  if (fitsJson(value, JSON_DEPTH)) return encodeText(JSON.stringify(value));
  try {
    checkWhole(value);
    return v8().serialize(value);
  } catch (error) {
    throw new DOMException((error as Error).message, "DataCloneError");
  }
}

/** The value keeps no reference to `bytes`. */
export function decodeValue(bytes: Uint8Array): unknown {
  if (bytes.length === 0) return undefined;
  if (bytes[0] === ADDRESS_TAG) return readAddress(bytes);
  return bytes[0] === V8_TAG ? deserialize(bytes) : JSON.parse(decoder.decode(bytes));
}
