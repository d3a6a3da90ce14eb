/** Calls of a server's hooks that `requestTimeout` bounds. */

import { currentContext, runIn } from "../runtime/context.ts";
import { Deadline } from "../runtime/deadline.ts";
import { faultOf } from "../runtime/faults.ts";
import { logError, type Logger } from "../runtime/log.ts";
import { ignore } from "../runtime/promises.ts";
import { connectionOf } from "../streams/wrapped.ts";
import { Lifecycle } from "./lifecycle.ts";

interface Server<Request, Address> {
  readonly logger: Logger;
  readonly requestTimeout: unknown;
  finishRequest(request: Request, clientAddress: Address): void | Promise<void>;
}

/**
 * Runs `steps` of a request under its deadline, if the server gives it one. The steps that take the
 * request start the clock, and `processRequest`, which may outlast them, shares it.
 */
export function inTime<Request, Address>(
  server: Server<Request, Address>,
  request: Request,
  clientAddress: Address,
  steps: (deadline?: Deadline) => Promise<void>,
): Promise<void> {
  // The server's own word is quicker to get, and is nearly always this.
  if (server.requestTimeout === null) return steps();
  const seconds = Lifecycle.of(server).settings.get("requestTimeout") as number | null;
  if (seconds === null) return steps();
  const deadline = deadlineOf(server, request, clientAddress)?.share() ??
    start(seconds, server.logger, request);
  return runIn({ server, request, clientAddress, deadline }, async () => await steps(deadline))
    .finally(() => deadline.release());
}

function start(seconds: number, logger: Logger, request: unknown): Deadline {
  const deadline = new Deadline(seconds, (error) => logLate(logger, request, error));
  const connection = connectionOf(request);
  if (connection) connection.deadlineOfRequest = deadline;
  deadline.expired.then((error) => connection?.cut(error));
  return deadline;
}

/** The deadline of the request that a hook has passed on, perhaps in a wrapper. */
export function deadlineOf(
  server: unknown,
  request: unknown,
  clientAddress: unknown,
): Deadline | undefined {
  const own = connectionOf(request)?.deadlineOfRequest;
  const context = currentContext();
  if (own || !context?.deadline || context.server !== server) return own;
  // A hook with a queue of its own may start one request from within another.
  const same = context.request === request || context.clientAddress === clientAddress;
  return same ? context.deadline : undefined;
}

/** `handleError` hears of a request once. So a fault of the program after that is only logged. */
export function logLate(logger: Logger, request: unknown, error: unknown): void {
  if (faultOf(error, connectionOf(request)) || Object(error).name === "AbortError") return;
  logError(logger, "Error in a request that had timed out", error);
}

/** Calls `finishRequest`. With a deadline, it also waits for the output, and rejects when late. */
export function finishInTime<Request, Address>(
  server: Server<Request, Address>,
  request: Request,
  clientAddress: Address,
  deadline: Deadline | undefined,
): void | Promise<void> {
  if (!deadline) return server.finishRequest(request, clientAddress);
  const finish = async (): Promise<void> => {
    if (deadline.error) return;
    await server.finishRequest(request, clientAddress);
    await connectionOf(request)?.output.flush().catch(ignore);
  };
  return deadline.race(finish()).then(() => deadline.meet());
}
