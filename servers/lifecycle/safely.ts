/** Calls of the hooks that clean up after a request. They are the last resort, and never reject. */

import { formatAddress } from "../runtime/address.ts";
import { logError, type Logger } from "../runtime/log.ts";
import { connectionOf } from "../streams/wrapped.ts";

interface Hooks<Request, Address> {
  readonly logger: Logger;
  handleError(request: Request, clientAddress: Address, error: unknown): void | Promise<void>;
  shutdownRequest(request: Request): void | Promise<void>;
}

export async function reportSafely<Request, Address>(
  server: Hooks<Request, Address>,
  request: Request,
  clientAddress: Address,
  error: unknown,
): Promise<void> {
  try {
    await server.handleError(request, clientAddress, error);
  } catch (second) {
    const client = formatAddress(clientAddress);
    logError(server.logger, `Error in a request from ${client}`, error);
    if (second !== error) logError(server.logger, "Error in handleError()", second);
  }
}

export function shutDownSafely<Request>(
  server: Hooks<Request, never>,
  request: Request,
): void | Promise<void> {
  try {
    const pending = server.shutdownRequest(request);
    if (pending) return Promise.resolve(pending).catch((error) => giveUp(server, request, error));
  } catch (error) {
    giveUp(server, request, error);
  }
}

function giveUp(server: { logger: Logger }, request: unknown, error: unknown): void {
  logError(server.logger, "Error in shutdownRequest()", error);
  connectionOf(request)?.close();
}
