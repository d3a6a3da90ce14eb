/** Requests that `getRequest` has wrapped, as a program does to count or log their bytes. */

import { Connection, ConnectionSocket } from "./connection.ts";
import type { StreamSocket } from "./stream_socket.ts";

/** Its constructor gives back its argument, and so a subclass's fields are added to that. */
class Existing {
  constructor(object: object) {
    return object;
  }
}

/** A wrapper's link to its connection. Only a private field suits a frozen object or a `Proxy`. */
class Wrapper extends Existing {
  #connection: Connection | undefined;

  static link(wrapper: object, connection: Connection): void {
    (#connection in wrapper ? wrapper : new Wrapper(wrapper)).#connection = connection;
  }

  static connectionOf(value: object): Connection | undefined {
    return #connection in value ? value.#connection : undefined;
  }
}

/** Notes that `getRequest` accepted `connection`, and gave `request` for it. */
export function noteWrapper(request: unknown, connection: Connection | undefined): void {
  if (connection && !ConnectionSocket.unwrap(request)) Wrapper.link(Object(request), connection);
}

/** The connection that `request` is, or that it was made of. */
export function connectionOf(request: unknown): Connection | undefined {
  // The two tests below are slow to fail, and every datagram would fail both.
  if (Array.isArray(request)) return;
  return ConnectionSocket.unwrap(request) ?? Wrapper.connectionOf(Object(request));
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
