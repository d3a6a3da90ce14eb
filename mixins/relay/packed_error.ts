/**
 * Converts errors to and from plain data that can be sent between the server and a Worker or child.
 * A structured clone of an error would lose its name and its extra fields.
 */

import { type Fault, faultOf, markFault, markOf } from "../../servers/runtime/faults.ts";
import { encodeValue } from "./clone.ts";

/**
 * How many levels of nested errors are packed. A limit is needed because causes may form a cycle.
 */
const DEPTH = 5;
/**
 * The size limit of an error's message, its stack and each of its fields, which keeps the packed
 * error small enough to send. A longer message or stack is truncated. A larger field is replaced by
 * a description, which is truncated too.
 */
const LONGEST = 1024 * 1024;

export type PackedError = { thrown: unknown } | {
  name: string;
  message: string;
  stack: string;
  isDomException: boolean;
  fault: Fault | null;
  /** The socket path of the Unix datagram client that caused the error, if such a client did. */
  owner: string | null;
  fields: Record<string, unknown>;
  /** The error's `cause`, and the `error` and `suppressed` of a `SuppressedError`, by name. */
  linked: [string, PackedError][];
  errors: PackedError[] | null;
};

/** Returns `value` if it can be cloned and is small enough, or else a description of it as text. */
function cloneable(value: unknown): unknown {
  try {
    if (encodeValue(value).length <= LONGEST) return value;
  } catch {
    // The value cannot be cloned, so fall through to the description.
  }
  return Deno.inspect(value).slice(0, LONGEST);
}

/**
 * Packs `error`. An error may carry a mark from `markFault`, which says that the error is not a bug
 * in the program. The mark may have an owner, which is where the error came from.
 *
 * If the owner is a connection or a listener, the mark is kept only if the owner is in `own`, the
 * sockets of the request being served, so that the failure of any other socket is reported as a
 * bug. If the owner is the path of a Unix datagram client, or there is no owner, the mark is always
 * kept.
 */
export function packError(error: unknown, own: unknown[] = [], depth: number = DEPTH): PackedError {
  if (!(error instanceof Error)) return { thrown: cloneable(error) };
  const pack = (inner: unknown): PackedError => packError(inner, own, depth - 1);
  const links = error instanceof SuppressedError ? ["cause", "error", "suppressed"] : ["cause"];
  const owner = markOf(error)?.owner;
  const path = typeof owner === "string" ? owner : null;
  return {
    name: String(error.name),
    message: String(error.message).slice(0, LONGEST),
    stack: String(error.stack).slice(0, LONGEST),
    isDomException: error instanceof DOMException,
    fault: faultOf(error, path, ...own) ?? null,
    owner: path,
    fields: Object.fromEntries(Object.entries(error).map(([k, v]) => [k, cloneable(v)])),
    linked: links.filter((key) => depth > 0 && key in error)
      .map((key) => [key, pack(Reflect.get(error, key))]),
    errors: error instanceof AggregateError ? (depth > 0 ? error.errors.map(pack) : []) : null,
  };
}

/**
 * Rebuilds a packed error. JavaScript's and Deno's own errors get their original class back. Any
 * other error becomes an `Error` with the original name.
 */
export function unpackError(packed: PackedError): unknown {
  if ("thrown" in packed) return packed.thrown;
  const { name, message, stack, fault, linked, errors } = packed;
  const error = Object.assign(construct(packed), packed.fields);
  const hidden = {
    name,
    message,
    stack,
    ...Object.fromEntries(linked.map(([key, inner]) => [key, unpackError(inner)])),
    ...errors && { errors: errors.map(unpackError) },
  };
  for (const [key, value] of Object.entries(hidden)) {
    Object.defineProperty(error, key, { value, writable: true, configurable: true });
  }
  return fault ? markFault(fault, error, packed.owner ?? undefined) : error;
}

function construct(packed: { name: string; message: string; isDomException: boolean }): Error {
  const { name, message } = packed;
  if (packed.isDomException) return new DOMException(message, name);
  const Kind = Reflect.get(Deno.errors, name) ??
    (name.endsWith("Error") ? Reflect.get(globalThis, name) : undefined);
  return Reflect.construct(Error, [message], Kind?.prototype instanceof Error ? Kind : Error);
}
