import { BusyMap } from "../runtime/busy_map.ts";
import { currentContext, type Scope } from "../runtime/context.ts";
import { type Connection, ConnectionSocket } from "../streams/connection.ts";
import { type Hooks, RequestRecord } from "./request_record.ts";

/**
 * The maximum number of timed-out records kept while one of their hooks is still running. It bounds
 * memory if hooks never return.
 */
const MAX_OVERDUE = 10_000;

function isObject(value: unknown): value is object {
  return Object(value) === value;
}

/**
 * Returns the record in the async context. It is only a hint: a callback that was queued for one
 * request may run in the context of another.
 */
function recordInContext(): RequestRecord | undefined {
  const context = currentContext();
  return context instanceof RequestRecord ? context : undefined;
}

/**
 * Returns the connection behind the wrapper `request`, if that is the request in the async context.
 * This is for callers that have no server to ask, and for wrappers that a table does not know.
 */
export function connectionInContext(request: unknown): Connection | undefined {
  const record = recordInContext();
  return record && record.request === request ? record.connection : undefined;
}

/**
 * The records of one server's requests. A hook passes on only a request and an address, and may
 * replace either, for example with a wrapper around the socket. A record is therefore looked up by
 * the identity of the request, or else by the identity of the address.
 */
export class RequestTable {
  readonly #server: Hooks;
  readonly #scope: Scope;
  readonly #timeout: () => number | null;
  /** The record that the serve loop is working on, if any. The loop takes one request at a time. */
  #newest: RequestRecord | undefined;
  /**
   * The records that have a deadline, each stored under both its request and its address. A key
   * holds a set, oldest first, because several requests may share a value, such as a string.
   */
  readonly #timed = new BusyMap<unknown, Set<RequestRecord>>();
  /**
   * The records in `#timed` that have timed out while a hook may still be running, oldest first.
   */
  readonly #overdue = new Set<RequestRecord>();
  /**
   * Maps each wrapper, and the address object of each open request, to its connection. An address
   * that several requests share maps to `undefined`.
   */
  readonly #connections = new WeakMap<object, Connection | undefined>();

  /** `timeout` returns the server's current `requestTimeout`. */
  constructor(server: Hooks, scope: Scope, timeout: () => number | null) {
    this.#server = server;
    this.#scope = scope;
    this.#timeout = timeout;
  }

  /**
   * Returns the `Connection` behind `request`, which is either the library's own socket or a
   * wrapper that a hook has put around that socket.
   */
  connectionOf(request: unknown, clientAddress?: unknown): Connection | undefined {
    return ConnectionSocket.unwrap(request) ?? this.#connections.get(request as object) ??
      this.#connections.get(clientAddress as object) ?? connectionInContext(request);
  }

  /**
   * Creates the record for a request that `getRequest` returned, and starts its deadline.
   * `accepted` is the connection that was accepted during that call, in case `request` is a
   * wrapper.
   */
  add(request: unknown, clientAddress: unknown, accepted?: Connection): RequestRecord {
    const connection = ConnectionSocket.unwrap(request) ?? accepted;
    if (connection && isObject(clientAddress)) {
      // If `getRequest` returns the same address object for several open requests, that address
      // cannot identify a connection.
      const shared = this.#connections.has(clientAddress);
      this.#connections.set(clientAddress, shared ? undefined : connection);
    }
    return this.#newest = this.#create(request, clientAddress, connection);
  }

  #create(request: unknown, clientAddress: unknown, connection?: Connection): RequestRecord {
    const record = new RequestRecord(
      this.#server,
      this.#scope,
      request,
      clientAddress,
      connection,
      this.#timeout(),
    );
    this.#link(request, connection);
    if (!record.deadline) return record;
    for (const key of [request, clientAddress]) {
      this.#timed.set(key, (this.#timed.get(key) ?? new Set<RequestRecord>()).add(record));
    }
    return record;
  }

  /** If `request` is a wrapper, remembers that it wraps `connection`. */
  #link(request: unknown, connection: Connection | undefined): void {
    if (!connection || !isObject(request) || ConnectionSocket.unwrap(request)) return;
    this.#connections.set(request, connection);
  }

  /**
   * Calls `serve` with the request's record, on behalf of the library's `processRequest`. If no
   * record is at the stage "processRequest" for this request, for example because the program
   * stored the request to serve it later, the request gets a new record and a new deadline.
   */
  process(
    request: unknown,
    clientAddress: unknown,
    serve: (record: RequestRecord) => Promise<void>,
  ): Promise<void> {
    const connection = this.connectionOf(request, clientAddress);
    this.#link(request, connection);
    const fits = (other: RequestRecord): boolean =>
      other.stage === "processRequest" && (!connection || other.connection === connection) &&
      (other.request === request || other.clientAddress === clientAddress);
    const found = this.#find(request, clientAddress, fits) ??
      (this.#newest && fits(this.#newest) ? this.#newest : undefined);
    const record = found ?? this.#create(request, clientAddress, connection);
    // Without a deadline, the async context is left unchanged. If another server handed this
    // request over, that server's record then stays in the context, and its deadline still applies.
    record.serving = record.deadline ? record.run(() => serve(record)) : serve(record);
    if (!found) this.end(record);
    return record.serving;
  }

  /**
   * Returns the record of a request whose handler is about to start, and advances its stage from
   * "finishRequest" to "handler". It may return `undefined` for a request that has no deadline.
   *
   * @throws {Deno.errors.TimedOut} If the deadline has passed, so the handler must not start.
   */
  startHandler(request: unknown, clientAddress: unknown): RequestRecord | undefined {
    const hint = recordInContext();
    if (!hint?.deadline && this.#timed.size === 0) return;
    const connection = this.connectionOf(request, clientAddress);
    // The record is normally at the stage "finishRequest". `isKnown` accepts it at other stages,
    // because a hook may run a second handler, or call `finishRequest` from its own
    // `processRequest`. The `?? null` keeps two missing connections from counting as a match.
    const isKnown = (other: RequestRecord): boolean =>
      other === hint || other.stage === "processRequest" ||
      other.connection === (connection ?? null);
    // The last resort is the record in the async context. The table lookup fails if a hook has
    // replaced both the request and the address, or has passed them on to another server.
    const hintFits = connection
      ? hint?.connection === connection
      : hint?.stage === "finishRequest" || (isObject(request) && hint?.request === request);
    const record = this.#find(request, clientAddress, ({ stage }) => stage === "finishRequest") ??
      this.#find(request, clientAddress, isKnown) ?? (hintFits ? hint : undefined);
    if (record?.stage === "finishRequest") record.stage = "handler";
    if (record?.deadline?.error) throw record.deadline.error;
    return record;
  }

  /**
   * Returns a record with a deadline that is stored under `request`, or else `clientAddress`, and
   * satisfies `fits`. Of several, it prefers the record in the async context, and then the oldest.
   */
  #find(
    request: unknown,
    clientAddress: unknown,
    fits: (record: RequestRecord) => boolean,
  ): RequestRecord | undefined {
    if (this.#timed.size === 0) return;
    const records = this.#timed.get(request) ?? this.#timed.get(clientAddress);
    const hint = recordInContext();
    return hint && records?.has(hint) && fits(hint) ? hint : records?.values().find(fits);
  }

  /** Clears the deadline of `record` and removes the record, once `record.serving` has settled. */
  end(record: RequestRecord): void {
    if (this.#newest === record) this.#newest = undefined;
    if (!record.deadline && !record.connection) return;
    const clear = (): void => this.#clear(record);
    if (record.serving) record.serving.then(clear, clear);
    else clear();
  }

  #clear(record: RequestRecord): void {
    const address = record.clientAddress as object;
    if (record.closed && this.#connections.get(address)) this.#connections.delete(address);
    if (!record.deadline) return;
    record.deadline.clear();
    if (!record.deadline.error) return this.#forget(record);
    // The request timed out, but a hook that is still running may yet pass it on. Keep the record
    // until the hooks return, so that the request is recognised as timed out and is not served.
    this.#overdue.add(record);
    record.hooksReturned.then(() => this.#forget(record));
    if (this.#overdue.size > MAX_OVERDUE) this.#forget(this.#overdue.values().next().value!);
  }

  #forget(record: RequestRecord): void {
    this.#overdue.delete(record);
    for (const key of [record.request, record.clientAddress]) {
      const records = this.#timed.get(key);
      if (records?.delete(record) && records.size === 0) this.#timed.delete(key);
    }
  }
}
