/** Requests that `getRequest` has wrapped, as a program does to count or log their bytes. */

import { Connection } from "./connection.ts";
import type { StreamSocket } from "./stream_socket.ts";

const wrapped = new WeakMap<object, Connection>();

/** Notes that `getRequest` accepted `connection`, and gave `request` for it. */
export function noteWrapper(request: unknown, connection: Connection | undefined): void {
  if (connection && request !== connection && !Connection.is(request)) {
    wrapped.set(Object(request), connection);
  }
}

/** The connection that `request` is, or that it was made of. */
export function connectionOf(request: unknown): Connection | undefined {
  return Connection.is(request) ? request : wrapped.get(request as object);
}

/** Makes a connection of a wrapper, through which every byte then passes. */
export function adapt(socket: StreamSocket): Connection {
  return new Connection(
    {
      localAddr: socket.localAddress,
      async read(buffer) {
        const bytes = await socket.recv(buffer.length);
        buffer.set(bytes);
        return bytes.length || null;
      },
      // The relay frees what it has sent, and a wrapper may keep what it is given.
      write: (bytes) => socket.sendall(bytes.slice()).then(() => bytes.length),
      closeWrite: () => socket.closeWrite(),
      setNoDelay: (noDelay) => connectionOf(socket)?.setNoDelay(noDelay),
      abort: () => socket.abort(),
    },
    () => socket.close(),
    "relayed",
  );
}
