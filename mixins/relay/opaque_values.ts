/**
 * Works around V8's serializer, which supports only JavaScript's built-in classes. It would copy an
 * *opaque* object, such as a `Blob` or a `URL`, as an empty object without reporting an error.
 */

/** The classes that V8 serializes with their content, and that contain no other values. */
const LEAVES = [Date, RegExp, ArrayBuffer, Boolean, Number, String, BigInt];

function hasGetter(prototype: object | null): boolean {
  if (prototype === null || prototype === Object.prototype) return false;
  const members = Object.values(Object.getOwnPropertyDescriptors(prototype));
  return members.some(({ get }) => get) || hasGetter(Object.getPrototypeOf(prototype));
}

/**
 * Whether a copy of `value` would lose its content. That is so for an instance of a Web API class,
 * and for an instance that has no enumerable fields but has symbol keys or inherits getters from
 * its class. The caller must first rule out the built-in classes that V8 can copy, such as `Map`.
 */
export function isOpaque(value: object): boolean {
  const prototype = Object.getPrototypeOf(value);
  if (prototype === Object.prototype || prototype === null || Array.isArray(value)) return false;
  // An instance of a Web API class is recognised by its tag, which is the name of a global. The tag
  // "EventTarget" does not count, because programs subclass `EventTarget`, and their subclasses
  // inherit the tag but keep their data in ordinary fields.
  const tag = Reflect.get(value, Symbol.toStringTag);
  if (typeof tag === "string" && tag !== "EventTarget" && tag in globalThis) return true;
  return Object.keys(value).length === 0 &&
    (Object.getOwnPropertySymbols(value).length > 0 || hasGetter(prototype));
}

function membersOf(value: object): Iterable<unknown> {
  if (ArrayBuffer.isView(value) || LEAVES.some((Kind) => value instanceof Kind)) return [];
  if (value instanceof Map) return [...value.keys(), ...value.values()];
  if (value instanceof Set) return value;
  if (value instanceof Error) return [value.cause];
  if (!isOpaque(value)) return Object.values(value);
  const name = value.constructor?.name || "An object";
  throw new TypeError(`${name} could not be cloned. Send what it holds, as bytes or plain data`);
}

/**
 * Returns the objects in `value` that `membersOf` leads to, at any depth, including `value` itself
 * if it is an object. The set also has the array `[value]`, from which the search starts. Throws a
 * `TypeError` if any of the objects is opaque.
 */
function objectsIn(value: unknown): Set<object> {
  // Iterating a Set also visits the members added during the loop, so this walks the whole graph.
  const objects = new Set<object>([[value]]);
  for (const object of objects) {
    for (const member of membersOf(object)) {
      if (typeof member === "object" && member !== null) objects.add(member);
    }
  }
  return objects;
}

/**
 * What is passed to V8's serializer: the value, and a list of the `DOMException`s in it. V8 drops
 * the name and message of a `DOMException`, so the list carries them.
 */
export type Parcel = [value: unknown, exceptions: [Error, message: string, name: string][]];

export function toParcel(value: unknown): Parcel {
  const exceptions = [...objectsIn(value)].filter((object) => object instanceof DOMException);
  return [value, exceptions.map((error) => [error, error.message, error.name])];
}

/**
 * Returns the parcel's value, with each of V8's copies of a `DOMException` replaced by a real one.
 */
export function fromParcel([value, exceptions]: Parcel): unknown {
  if (exceptions.length === 0) return value;
  const real = new Map<unknown, unknown>();
  for (const [copy, message, name] of exceptions) {
    real.set(
      copy,
      Object.defineProperty(new DOMException(message, name), "stack", { value: copy.stack }),
    );
  }
  const swap = (member: unknown): unknown => real.get(member) ?? member;
  for (const object of objectsIn(value)) {
    if (object instanceof Map || object instanceof Set) {
      const entries = [...object.entries()];
      object.clear();
      for (const [key, member] of entries) {
        if (object instanceof Map) object.set(swap(key), swap(member));
        else object.add(swap(key));
      }
    } else if (!ArrayBuffer.isView(object)) {
      for (const key of [...Object.keys(object), "cause"]) {
        const member = Reflect.get(object, key);
        if (real.has(member)) Reflect.set(object, key, swap(member));
      }
    }
  }
  return swap(value);
}
