/** Errors in a form that crosses the relay. A plain clone loses their names and their fields. */

import { type Fault, faultOf, markFault, markOf } from "../../servers/runtime/faults.ts";
import { encodeValue } from "./clone.ts";

/** How far a chain of causes is followed. It may be a cycle. */
const DEPTH = 5;
/** The longest message, stack or field that is carried whole, so that an error fits in a frame. */
const LONGEST = 1024 * 1024;

export type PackedError = { thrown: unknown } | {
  name: string;
  message: string;
  stack: string;
  isDomException: boolean;
  fault: Fault | null;
  /** The path of the datagram client whose fault it is. */
  owner: string | null;
  fields: Record<string, unknown>;
  causes: PackedError[];
  errors: PackedError[] | null;
};

/** The value itself if it can be cloned, or else a description of it. */
function cloneable(value: unknown): unknown {
  try {
    if (encodeValue(value).length <= LONGEST) return value;
  } catch {
    // It is described below.
  }
  return Deno.inspect(value).slice(0, LONGEST);
}

/** The error of a connection keeps its excuse only if that is one of the request's `own`. */
export function packError(error: unknown, own: unknown[] = [], depth: number = DEPTH): PackedError {
  if (!(error instanceof Error)) return { thrown: cloneable(error) };
  const nested = (errors: unknown[]): PackedError[] =>
    depth > 0 ? errors.map((inner) => packError(inner, own, depth - 1)) : [];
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
    causes: nested("cause" in error ? [error.cause] : []),
    errors: error instanceof AggregateError ? nested(error.errors) : null,
  };
}

/** Gives one of JavaScript's or Deno's errors in its own class, and any other as an `Error`. */
export function unpackError(packed: PackedError): unknown {
  if ("thrown" in packed) return packed.thrown;
  const { name, message, stack, fault, causes, errors } = packed;
  const error = Object.assign(construct(packed), packed.fields);
  const hidden = {
    name,
    message,
    stack,
    ...causes.length > 0 && { cause: unpackError(causes[0]) },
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
