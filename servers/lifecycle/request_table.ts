import { BusyMap } from "../runtime/busy_map.ts";
import { currentContext, type Scope } from "../runtime/context.ts";
import type { BoundSocket } from "../sockets/bound_socket.ts";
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
 * The connection behind each wrapper that a server's `getRequest` returned in place of a socket.
 * All servers share this map, because the program may use a wrapper outside the server that created
 * it, for example by passing it to another server.
 */
const wrappers = new WeakMap<object, Connection>();

/**
 * Returns the connection behind `request`, if `request` is the library's own socket or a wrapper
 * that a `getRequest` returned in place of that socket.
 */
export function unwrap(request: unknown): Connection | undefined {
  return ConnectionSocket.unwrap(request) ?? wrappers.get(request as object);
}

/**
 * The records of one server's requests. A record holds a request's state, including its deadline if
 * `requestTimeout` is set. The server's hooks (its overridable methods, such as `processRequest`)
 * pass each other only a request and an address, and may replace either, for example with a wrapper
 * around the socket. A record is therefore looked up by the identity of the request, or else by the
 * identity of the address.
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
   * The records in `#timed` that timed out before their handler started, oldest first.
   */
  readonly #overdue = new Set<RequestRecord>();
  /**
   * Maps the address object of each open request, and each wrapper that `processRequest` was given,
   * to its connection. An address that several requests share maps to `undefined`.
   */
  readonly #connections = new WeakMap<object, Connection | undefined>();
  /**
   * Maps each object that `processRequest` passed on in place of a request with a deadline to that
   * request's record. An object that was passed on for several requests maps to `undefined`.
   */
  readonly #replaced = new WeakMap<object, RequestRecord | undefined>();
  /**
   * The server's socket, if it has one. A socket creates a new address object for each request, so
   * the identity of an address then tells requests apart.
   */
  #socket: BoundSocket | undefined;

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
    // A datagram server accepts no connections, so it skips the lookups, which take time.
    if (this.#socket && !this.#socket.takeAccepted) return ConnectionSocket.unwrap(request);
    return unwrap(request) ?? this.#connections.get(request as object) ??
      this.#connections.get(clientAddress as object);
  }

  /**
   * Creates the record for a request that `getRequest` returned, and starts its deadline.
   * If `socket` accepted a connection during that call, `request` may be a wrapper around it.
   */
  add(request: unknown, clientAddress: unknown, socket: BoundSocket | undefined): RequestRecord {
    this.#socket = socket;
    const accepted = socket?.takeAccepted?.();
    const plain = ConnectionSocket.unwrap(request);
    if (accepted && !plain && isObject(request)) wrappers.set(request, accepted);
    const connection = plain ?? accepted ?? unwrap(request);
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
    if (!record.deadline) return record;
    if (connection) connection.timedRequest = record;
    for (const key of [request, clientAddress]) {
      this.#timed.set(key, (this.#timed.get(key) ?? new Set<RequestRecord>()).add(record));
    }
    return record;
  }

  /**
   * Whether `record` is for this request, which a hook may have replaced. On a server with no
   * socket, unrelated requests often have the same address, such as `null`. There, a record with a
   * deadline matches by address only if it is also the record in the async context. Otherwise one
   * request could get the deadline of another.
   */
  #isSame(record: RequestRecord, request: unknown, clientAddress: unknown): boolean {
    if (record.request === request) return true;
    return record.clientAddress === clientAddress &&
      (!!this.#socket || !record.deadline || record === recordInContext());
  }

  /**
   * Calls `serve` with the request's record, on behalf of the library's `processRequest`. A
   * record's `stage` names the hook that its request has reached. If no record at the stage
   * "processRequest" is found for this request, for example because the program stored the request
   * to serve it later, the request gets a new record, with a new deadline if `requestTimeout` is
   * set.
   */
  process(
    request: unknown,
    clientAddress: unknown,
    serve: (record: RequestRecord) => Promise<void>,
  ): Promise<void> {
    const connection = this.connectionOf(request, clientAddress);
    // A hook may have turned `requestTimeout` on or off since the request's record was created.
    // That record then does not fit, so the request gets a new record that follows the new setting.
    // A record that has already timed out fits either way.
    const timed = this.#timeout() !== null;
    const fits = (other: RequestRecord): boolean =>
      other.stage === "processRequest" &&
      (other.deadline ? timed || !!other.deadline.error : !timed) &&
      (!connection || other.connection === connection) &&
      this.#isSame(other, request, clientAddress);
    const found = this.#find(request, clientAddress, fits) ??
      (this.#newest && fits(this.#newest) ? this.#newest : undefined);
    // `shutdownRequest` is given no address, so it has to find the connection by the request.
    if (found?.connection && isObject(request) && !unwrap(request)) {
      this.#connections.set(request, found.connection);
    }
    if (found?.deadline && isObject(request) && request !== found.request) {
      this.#replaced.set(request, this.#replaced.has(request) ? undefined : found);
    }
    // When a record times out, it aborts its connection. So a new record gets only a connection
    // that `request` itself stands for. A connection that was found through `clientAddress` is left
    // out, because `request` may be only one of several messages or channels on that connection.
    const record = found ?? this.#create(request, clientAddress, unwrap(request));
    record.client = connection;
    // A hook may pass on a socket that the program opened itself, such as one end of a
    // `socketpair()`, and copy bytes between that socket and the client. If the client's request is
    // still being processed, a timeout of the new record aborts the client's connection too.
    if (!found && connection?.role === "own") {
      const client = this.#connections.get(clientAddress as object);
      if (client?.timedRequest && client !== connection) record.abortOnTimeout(client);
    }
    record.serving = record.run(() => serve(record));
    if (!found) this.end(record);
    return record.serving;
  }

  /**
   * Returns the record of a request whose handler is about to start. Only records that have a
   * deadline are searched.
   */
  recordOf(request: unknown, clientAddress: unknown): RequestRecord | undefined {
    const hint = recordInContext();
    const ofConnection = this.connectionOf(request, clientAddress)?.timedRequest as
      | RequestRecord
      | undefined;
    if (!hint && this.#timed.size === 0) return ofConnection;
    const find = (fits: (record: RequestRecord) => boolean): RequestRecord | undefined =>
      this.#find(request, clientAddress, fits);
    const isDue = (record: RequestRecord): boolean =>
      record.awaitsHandler && record.stage === "finishRequest";
    const isSame = (record: RequestRecord): boolean => this.#isSame(record, request, clientAddress);
    const replaced = this.#replaced.get(request as object);
    const found = find((record) => isDue(record) && isSame(record)) ??
      (replaced && isDue(replaced) ? replaced : undefined) ??
      // The request's record fails `isDue` in two cases. If a hook runs a second handler for the
      // request, the record is the one in the async context. If an override of `processRequest`
      // calls `finishRequest` directly, `awaitsHandler` is true, but the record's `stage` is still
      // "processRequest".
      find((record) => record === hint || (record.awaitsHandler && isSame(record))) ??
      // If another server accepted the connection, the request's record is in that server's table,
      // and can be reached only through the connection.
      ofConnection ??
      // A hook may have replaced the request and then started the handler from a callback that runs
      // in another request's async context. The best match is then the oldest record with this
      // address whose handler is due to start.
      find(isDue);
    if (found || hint?.scope !== this.#scope || unwrap(request)) return found;
    // Only the record in the async context is left to try. The lookups miss it in two cases: a hook
    // has replaced both the request and the address (the record then still satisfies `isDue`), or
    // the record was removed from `#timed` on timeout (it then still holds the same request
    // object).
    return isDue(hint) || (isObject(request) && hint.request === request) ? hint : undefined;
  }

  /**
   * Returns a record of `#timed` that satisfies `fits`. It searches the records stored under
   * `request`, or, only if there are none, those under `clientAddress`. Of several matches, it
   * prefers the record in the async context, and then the oldest.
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

  /**
   * Clears the deadline of `record` and removes the record, once `record.serving` has settled. A
   * record that timed out before its handler started is kept longer, until its hooks have returned.
   */
  end(record: RequestRecord): void {
    if (this.#newest === record) this.#newest = undefined;
    if (!record.deadline && !record.connection) return;
    const clear = (): void => this.#clear(record);
    if (record.serving) record.serving.then(clear, clear);
    else clear();
  }

  #clear(record: RequestRecord): void {
    if (record.connection) record.connection.served = false;
    if (record.closeFailed) record.connection?.close();
    const address = record.clientAddress as object;
    if (record.closed && this.#connections.get(address)) this.#connections.delete(address);
    if (!record.deadline) return;
    record.deadline.clear();
    if (!record.deadline.error && record.connection?.timedRequest === record) {
      record.connection.timedRequest = undefined;
    }
    if (!record.deadline.error || !record.awaitsHandler) return this.#forget(record);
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
