/** Calls of the hooks that clean up after a request. They are the last resort, and never reject. */

import { formatAddress } from "./address.ts";
import { logError, type Logger } from "./log.ts";
import { Connection } from "./sockets/stream_socket.ts";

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

export async function shutDownSafely<Request>(
  server: Hooks<Request, never>,
  request: Request,
): Promise<void> {
  try {
    await server.shutdownRequest(request);
  } catch (error) {
    logError(server.logger, "Error in shutdownRequest()", error);
    if (request instanceof Connection) request.close();
  }
}
