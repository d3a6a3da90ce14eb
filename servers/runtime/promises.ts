/** A resolved promise, shared by code that must return a promise but has nothing to wait for. */
export const DONE: Promise<void> = Promise.resolve();

/** Does nothing, for outcomes that need no action. */
export function ignore(): void {}

/**
 * Keeps a rejection of `promise` from ending the process when nobody awaits it. For example, a
 * server's request handler need not await its writes, and a write that fails because one client
 * hung up must not take the server down.
 */
export function markHandled<T>(promise: Promise<T>): Promise<T> {
  promise.catch(ignore);
  return promise;
}

/** Settles as `promise` does, or rejects with `signal.reason` if the signal aborts first. */
export function unlessAborted<T>(promise: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return promise;
  const { promise: outcome, resolve, reject } = Promise.withResolvers<T>();
  const abort = (): void => reject(signal.reason);
  if (signal.aborted) abort();
  signal.addEventListener("abort", abort);
  promise.then(resolve, reject);
  return outcome.finally(() => signal.removeEventListener("abort", abort));
}
