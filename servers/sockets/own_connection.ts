import { Connection } from "../streams/connection.ts";
import { LingeringCloser } from "./lingering_close.ts";

/** These connections have no server, so the bound on those that linger has to span them all. */
const closer = new LingeringCloser();

/** Makes a connection that belongs to the program, and to no server. */
export function ownConnection(conn: Deno.Conn): Connection & { socket: Disposable } {
  const connection = new Connection(conn, (ending) => closer.close(conn, ending), "own");
  connection.output.avoidDelay();
  connection.setKeepAlive();
  const { socket } = connection;
  Object.assign(socket, { [Symbol.dispose]: () => socket.close() });
  return connection as Connection & { socket: Disposable };
}
