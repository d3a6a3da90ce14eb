/** Calls of a server's hooks that `requestTimeout` bounds. */

import { faultOf } from "../runtime/faults.ts";
import { logError, type Logger } from "../runtime/log.ts";
import { ignore } from "../runtime/promises.ts";
import { connectionOf } from "../streams/wrapped.ts";
import { Deadline } from "./deadline.ts";

interface Timed<Request, Address> {
  readonly logger: Logger;
  readonly requestTimeout: number | null;
  finishRequest(request: Request, clientAddress: Address): void | Promise<void>;
}

/** The request's deadline, which starts now if it has none. The caller has to release it. */
export function holdDeadline(
  { requestTimeout }: { readonly requestTimeout: number | null },
  request: unknown,
  clientAddress: unknown,
): Deadline | undefined {
  if (requestTimeout === null) return;
  return Deadline.of(request, clientAddress)?.hold() ??
    new Deadline(requestTimeout, request, clientAddress);
}

/** `handleError` hears of a request once. So a fault of the program after that is only logged. */
export function logLate(
  logger: Logger,
  request: unknown,
  error: unknown,
): void {
  if (faultOf(error, connectionOf(request)) || Object(error).name === "AbortError") return;
  logError(logger, "Error in a request that had timed out", error);
}

/** Calls `finishRequest`. With a deadline, it also waits for the output, and rejects when late. */
export function finishInTime<Request, Address>(
  server: Timed<Request, Address>,
  request: Request,
  clientAddress: Address,
): void | Promise<void> {
  const deadline = holdDeadline(server, request, clientAddress);
  if (!deadline) return server.finishRequest(request, clientAddress);
  async function finish(): Promise<void> {
    if (deadline!.error) return;
    await server.finishRequest(request, clientAddress);
    await connectionOf(request)?.output.flush().catch(ignore);
  }
  return deadline.guard(finish(), (error) => logLate(server.logger, request, error))
    .then(() => deadline.meet())
    .finally(() => deadline.release());
}
