/** Stands in for a promise where there was nothing to wait for. */
export const DONE: Promise<void> = Promise.resolve();

/** Does nothing, for outcomes that need no action. */
export function ignore(): void {}

/**
 * Keeps a rejection of `promise` from ending the process when nobody awaits it. A handler need not
 * await its writes, and one client that hangs up must not take the server down.
 */
export function markHandled<T>(promise: Promise<T>): Promise<T> {
  promise.catch(ignore);
  return promise;
}
