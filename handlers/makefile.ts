import { connectionInContext } from "../servers/lifecycle/request_table.ts";
import { check, COUNT, show } from "../servers/runtime/rules.ts";
import { checkOptions } from "../servers/settings/spelling.ts";
import { type Connection, ConnectionSocket } from "../servers/streams/connection.ts";
import { isStreamSocket, type StreamSocket } from "../servers/streams/stream_socket.ts";
import { Reader } from "./reader.ts";
import type { RFile } from "./rfile.ts";
import { StreamWriter, type WFile, WrapperWriter } from "./wfile.ts";
import { WrapperSource } from "./wrapper_source.ts";

export const DEFAULT_MAX_READ_SIZE: number = 16 * 1024 * 1024;

/**
 * Gives any socket an `rfile` and a `wfile`, as a `StreamRequestHandler` has. They share the
 * socket's buffer, so you can mix them with `recv` and `sendall`. `maxReadSize` is the most bytes in
 * a line or in one read, 16 MiB by default.
 *
 * @example
 * ```ts no-eval
 * import { createConnection, makefile } from "@socketserver/core";
 *
 * using socket = await createConnection(["localhost", 9999]);
 * const { rfile, wfile } = makefile(socket);
 * await wfile.write("hello\n");
 * console.log(await rfile.line());
 * ```
 *
 * @throws {TypeError | RangeError} If `socket` is not a `StreamSocket`, or an option is wrong.
 */
export function makefile(
  socket: StreamSocket,
  options: { maxReadSize?: number } = {},
): { rfile: RFile; wfile: WFile } {
  if (!isStreamSocket(socket)) {
    throw new TypeError(`Cannot make files of ${show(socket)}: it must be a StreamSocket`);
  }
  checkOptions(options, ["maxReadSize"], "makefile()");
  const { maxReadSize = DEFAULT_MAX_READ_SIZE } = options;
  check("maxReadSize", maxReadSize, COUNT);
  return filesOf(socket, connectionInContext(socket), maxReadSize, 0);
}

/** Makes the files of `socket`. If it is a wrapper, `wrapped` is its connection, where known. */
export function filesOf(
  socket: StreamSocket,
  wrapped: Connection | undefined,
  maxReadSize: number,
  writeBufferSize: number,
): { rfile: RFile; wfile: WFile } {
  const connection = ConnectionSocket.unwrap(socket);
  return {
    rfile: new Reader(connection ?? new WrapperSource(socket, wrapped), maxReadSize),
    wfile: connection ? new StreamWriter(connection, writeBufferSize) : new WrapperWriter(socket),
  };
}
