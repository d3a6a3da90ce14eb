import { BusyMap } from "../runtime/busy_map.ts";
import { currentContext, type Scope } from "../runtime/context.ts";
import { type Connection, ConnectionSocket } from "../streams/connection.ts";
import { type Hooks, RequestRecord } from "./request_record.ts";

/** The most timed-out requests that are remembered for a hook that has yet to pass them on. */
const MAX_OVERDUE = 10_000;

function isObject(value: unknown): value is object {
  return Object(value) === value;
}

/** The record of the request that started the running code, which may be the wrong one. */
function recordInContext(): RequestRecord | undefined {
  const context = currentContext();
  return context instanceof RequestRecord ? context : undefined;
}

/** The connection of a wrapper that no table has, if it is the request in the async context. */
export function connectionInContext(request: unknown): Connection | undefined {
  const record = recordInContext();
  return record && record.request === request ? record.connection : undefined;
}

/**
 * The records of one server's requests. Hooks pass on only a request and an address, and may
 * replace either, so a record is found by the identity of the request, or else of the address.
 */
export class RequestTable {
  readonly #server: Hooks;
  readonly #scope: Scope;
  readonly #timeout: () => number | null;
  /** The record that was added last. The serve loop takes one request at a time. */
  #newest: RequestRecord | undefined;
  /** The records that have a deadline, oldest first, under their request and their address. */
  readonly #timed = new BusyMap<unknown, Set<RequestRecord>>();
  /** Those of them that have ended by timing out, oldest first. */
  readonly #overdue = new Set<RequestRecord>();
  /** The connection behind each wrapper, and behind the address of each open request. */
  readonly #connections = new WeakMap<object, Connection | undefined>();

  /** `timeout` returns the server's current `requestTimeout`. */
  constructor(server: Hooks, scope: Scope, timeout: () => number | null) {
    this.#server = server;
    this.#scope = scope;
    this.#timeout = timeout;
  }

  /** Returns the connection that `request` is, or that a hook has wrapped in it. */
  connectionOf(request: unknown, clientAddress?: unknown): Connection | undefined {
    return ConnectionSocket.unwrap(request) ?? this.#connections.get(request as object) ??
      this.#connections.get(clientAddress as object) ?? connectionInContext(request);
  }

  /** Starts the record, and the clock, of what `getRequest` returned for the `accepted` client. */
  add(request: unknown, clientAddress: unknown, accepted?: Connection): RequestRecord {
    const connection = ConnectionSocket.unwrap(request) ?? accepted;
    if (connection && isObject(clientAddress)) {
      // An address that `getRequest` gives to several requests at once identifies none of them.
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

  #link(request: unknown, connection: Connection | undefined): void {
    if (!connection || !isObject(request) || ConnectionSocket.unwrap(request)) return;
    this.#connections.set(request, connection);
  }

  /**
   * Runs `serve` for the library's own `processRequest`. A request that the serve loop is not
   * waiting on, such as one that the program kept for later, gets a new record and a new clock.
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
    // With no deadline here, that of a server which has handed the request over stays in the context.
    record.serving = record.deadline ? record.run(() => serve(record)) : serve(record);
    if (!found) this.end(record);
    return record.serving;
  }

  /**
   * Returns the record of a request whose handler is about to start. It may return none for a
   * request that has no deadline.
   *
   * @throws {Deno.errors.TimedOut} If the deadline has passed, so that the request is closed.
   */
  startHandler(request: unknown, clientAddress: unknown): RequestRecord | undefined {
    const hint = recordInContext();
    if (!hint?.deadline && this.#timed.size === 0) return;
    const connection = this.connectionOf(request, clientAddress);
    // A hook may also run a second handler, or call `finishRequest` in place of `processRequest`.
    const isKnown = (other: RequestRecord): boolean =>
      other === hint || other.stage === "processRequest" ||
      other.connection === (connection ?? null);
    // A hook may have replaced both the request and the address, or passed them to another server.
    const hintFits = connection
      ? hint?.connection === connection
      : hint?.stage === "finishRequest" || (isObject(request) && hint?.request === request);
    const record = this.#find(request, clientAddress, ({ stage }) => stage === "finishRequest") ??
      this.#find(request, clientAddress, isKnown) ?? (hintFits ? hint : undefined);
    if (record?.stage === "finishRequest") record.stage = "handler";
    if (record?.deadline?.error) throw record.deadline.error;
    return record;
  }

  /** Among equal requests that `fit`, it prefers the one in the async context, then the oldest. */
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

  /** Stops the clock of `record` and forgets it, once `processRequest` has done its work. */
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
    // A hook that is still running may yet pass the request on, which must not serve it again.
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
