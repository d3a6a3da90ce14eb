/** V8 knows only JavaScript's own classes. It takes a `Blob` or a `URL` for an empty object. */

/** The kinds that V8 carries with their content, and that hold no other value. */
const LEAVES = [Date, RegExp, ArrayBuffer, Boolean, Number, String, BigInt];

function hasGetter(prototype: object | null): boolean {
  if (prototype === null || prototype === Object.prototype) return false;
  const members = Object.values(Object.getOwnPropertyDescriptors(prototype));
  return members.some(({ get }) => get) || hasGetter(Object.getPrototypeOf(prototype));
}

/** Whether `value` is of a Web API's class, or shows that all it holds is hidden from a copy. */
export function isOpaque(value: object): boolean {
  const prototype = Object.getPrototypeOf(value);
  if (prototype === Object.prototype || prototype === null || Array.isArray(value)) return false;
  // A program's own classes extend EventTarget, and their fields are what they hold.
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

/** Every object in `value`. Throws for one that would arrive without its content. */
function objectsIn(value: unknown): Set<object> {
  // A set's iterator also visits what is added on the way, once each.
  const objects = new Set<object>([[value]]);
  for (const object of objects) {
    for (const member of membersOf(object)) {
      if (typeof member === "object" && member !== null) objects.add(member);
    }
  }
  return objects;
}

/** A value for V8, which keeps neither name nor message of a `DOMException`. Those go beside it. */
export type Parcel = [value: unknown, exceptions: [Error, message: string, name: string][]];

export function toParcel(value: unknown): Parcel {
  const exceptions = [...objectsIn(value)].filter((object) => object instanceof DOMException);
  return [value, exceptions.map((error) => [error, error.message, error.name])];
}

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
