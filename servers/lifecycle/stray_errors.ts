import { markOf } from "../runtime/faults.ts";
import { logError, logWarning, messageOf } from "../runtime/log.ts";

/** How far a chain of causes is followed. It may be a cycle. */
const MOST_CAUSES = 4;

/**
 * Takes an unhandled rejection. A handler may leave a read running, to see its peer leave. That it
 * fails, as it must when the connection is closed, is no reason to end the server. A socket that
 * the rest of the program made is excused only `inHandler`.
 */
export function excuseStrayError(event: Event, inHandler: boolean): void {
  const { reason } = event as PromiseRejectionEvent;
  let root = reason;
  for (let i = 0; i < MOST_CAUSES && !markOf(root); i++) root = Object(root).cause;
  const mark = markOf(root);
  if (!mark || event.defaultPrevented) return;
  if (!inHandler && typeof mark.owner === "object" && !mark.owner.madeWhileServing) return;
  event.preventDefault();
  if (root !== reason) logError(console, "Nothing awaited this", reason);
  else if (mark.fault === "client") {
    logWarning(console, `Nothing awaited this: ${messageOf(reason)}`);
  }
}
