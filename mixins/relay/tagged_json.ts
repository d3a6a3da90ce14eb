/**
 * Encodes the common kinds of value as JSON, with the contents of typed arrays kept outside the
 * text. A value that JSON cannot represent becomes an array whose first element is a `Tag`. Real
 * arrays are tagged too, so that the two cannot be confused.
 */

import { isOpaque } from "./opaque_values.ts";

export type Json = null | boolean | number | string | Json[] | { [key: string]: Json };

const Tag = { array: 0, undefined: 1, number: 2, bigint: 3, date: 4, map: 5, set: 6, view: 7 };

const VIEWS: readonly (new (buffer: ArrayBuffer) => ArrayBufferView)[] = [
  ...[Uint8Array, Int8Array, Uint8ClampedArray, Uint16Array, Int16Array, Uint32Array, Int32Array],
  ...[Float32Array, Float64Array, BigUint64Array, BigInt64Array, DataView],
];

/** The deepest nesting that is encoded, which keeps the recursion far from a stack overflow. */
const DEEPEST = 100;
/**
 * The size of the largest value that is encoded as JSON. The size is the number of characters in
 * its strings and keys, plus one for each value in it. A larger value is left to V8's serializer,
 * because escapes can make JSON six times as long as V8's format, so the JSON might not fit in one
 * message between the server and a Worker or child.
 */
const LARGEST = 4 * 1024 * 1024;

/** Turns one value into {@linkcode Json}. */
export class Tagger {
  /** The contents of the typed arrays, in order. They are not copied. */
  readonly pieces: Uint8Array[] = [];
  /**
   * Becomes false if the value is too large or too deep, contains an unsupported type, or refers to
   * one object twice. The result of `tag` must then be discarded.
   */
  fits = true;

  readonly #seen = new Set<object>();
  #size = 0;

  tag(value: unknown, depth = 0): Json {
    this.#size += typeof value === "string" ? value.length + 1 : 1;
    if (this.#size > LARGEST) return this.#giveUp();
    switch (typeof value) {
      case "string":
      case "boolean":
        return value;
      case "number":
        if (Object.is(value, -0)) return [Tag.number, "-0"];
        return Number.isFinite(value) ? value : [Tag.number, String(value)];
      case "bigint":
        return [Tag.bigint, String(value)];
      case "undefined":
        return [Tag.undefined];
      case "object":
        return value && this.#tagObject(value, depth + 1);
      default:
        return this.#giveUp();
    }
  }

  #tagObject(value: object, depth: number): Json {
    if (!this.fits || depth > DEEPEST || this.#seen.has(value)) return this.#giveUp();
    this.#seen.add(value);
    switch (Object.getPrototypeOf(value)) {
      case Object.prototype:
        return this.#tagFields(value, depth);
      case Array.prototype:
        return isDense(value) ? this.#tagAll(Tag.array, value, depth) : this.#giveUp();
      case Date.prototype:
        return [Tag.date, this.tag((value as Date).getTime())];
      case Map.prototype:
        return this.#tagAll(Tag.map, [...value as Map<unknown, unknown>].flat(), depth);
      case Set.prototype:
        return this.#tagAll(Tag.set, value as Set<unknown>, depth);
    }
    if (ArrayBuffer.isView(value)) return this.#tagView(value);
    const ordinary = Object.prototype.toString.call(value) === "[object Object]";
    return ordinary && !isOpaque(value) ? this.#tagFields(value, depth) : this.#giveUp();
  }

  #tagAll(tag: number, members: Iterable<unknown>, depth: number): Json {
    const tagged: Json[] = [tag];
    for (const member of members) tagged.push(this.tag(member, depth));
    return tagged;
  }

  #tagFields(value: object, depth: number): Json {
    // Spreading makes a field named `__proto__` an own property of the copy, so the assignment
    // below sets that field and not the prototype.
    const fields: Record<string, unknown> = { ...value };
    for (const key of Object.keys(fields)) {
      this.#size += key.length;
      fields[key] = this.tag(fields[key], depth);
    }
    return fields as Json;
  }

  #tagView(view: ArrayBufferView): Json {
    const kind = VIEWS.findIndex((Kind) => view instanceof Kind);
    if (kind < 0) return this.#giveUp();
    this.pieces.push(new Uint8Array(view.buffer, view.byteOffset, view.byteLength));
    return [Tag.view, kind, view.byteLength];
  }

  #giveUp(): null {
    this.fits = false;
    return null;
  }
}

/**
 * Whether `value` is an array with no holes and no named properties. Counting the values is not
 * enough, because a hole and a named property would cancel out.
 */
function isDense(value: object): value is unknown[] {
  if (!Array.isArray(value) || Object.values(value).length !== value.length) return false;
  for (let i = 0; i < value.length; i++) if (!(i in value)) return false;
  return true;
}

/**
 * Rebuilds the value that a {@linkcode Tagger} encoded, modifying `json` in place. `take` must
 * return a copy of the next `length` bytes of the typed arrays' contents.
 */
export function untag(json: Json, take: (length: number) => ArrayBuffer): unknown {
  if (typeof json !== "object" || json === null) return json;
  if (!Array.isArray(json)) {
    const fields: Record<string, unknown> = json;
    for (const key of Object.keys(json)) fields[key] = untag(json[key], take);
    return fields;
  }
  const members = json.slice(1).map((member) => untag(member, take));
  const [first, second] = members as number[];
  switch (json[0]) {
    case Tag.array:
      return members;
    case Tag.undefined:
      return undefined;
    case Tag.number:
      return Number(first);
    case Tag.bigint:
      return BigInt(first);
    case Tag.date:
      return new Date(first);
    case Tag.map: {
      const map = new Map();
      for (let i = 0; i < members.length; i += 2) map.set(members[i], members[i + 1]);
      return map;
    }
    case Tag.set:
      return new Set(members);
    case Tag.view:
      return new VIEWS[first](take(second));
    default:
      throw new TypeError("A relayed value has an unknown tag");
  }
}
