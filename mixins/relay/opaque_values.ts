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

/** Throws if anything in `value` would arrive without its content. */
export function checkWhole(value: unknown): void {
  if (typeof value !== "object" || value === null) return;
  // A set's iterator also visits what is added on the way, once each.
  const objects = new Set([value]);
  for (const object of objects) {
    for (const member of membersOf(object)) {
      if (typeof member === "object" && member !== null) objects.add(member);
    }
  }
}
