import { unwrap } from "../servers/lifecycle/request_table.ts";
import { check, COUNT, show } from "../servers/runtime/rules.ts";
import { checkOptions } from "../servers/settings/spelling.ts";
import { type Connection, ConnectionSocket } from "../servers/streams/connection.ts";
import { isStreamSocket, type StreamSocket } from "../servers/streams/stream_socket.ts";
import { Reader } from "./reader.ts";
import type { RFile } from "./rfile.ts";
import { StreamWriter, type WFile, WrapperWriter } from "./wfile.ts";
import { WrapperSource } from "./wrapper_source.ts";

/** The default of `maxReadSize`, which bounds the memory that a client can make one read use. */
export const DEFAULT_MAX_READ_SIZE: number = 16 * 1024 * 1024;

/**
 * Returns an `rfile` and a `wfile` for any socket, like those of a `StreamRequestHandler`. You can
 * mix their calls with the socket's `recv` and `sendall`, with one exception: if you implemented
 * the socket and it has no `peek` method, `rfile` may read ahead and take bytes that `recv` then
 * misses. `maxReadSize` is the maximum number of bytes in a line, a `readexactly()`, a
 * `readuntil()` or a `read()` with no size. It is 16 MiB by default.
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
  return filesOf(socket, unwrap(socket), maxReadSize, 0);
}

/**
 * Creates the `rfile` and `wfile` for `socket`. If `socket` is a user's wrapper around one of the
 * library's sockets, `wrapped` is the underlying connection, or `undefined` if that is not known.
 */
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
