/**
 * The baseline: an echo server on Deno's sockets, with no framework and no parsing. With `copy`, it
 * echoes a copy of what it read, because a library must copy at least once to give a handler bytes
 * that the handler can keep. In the mode `tls`, the arguments are the paths of a certificate and a
 * key.
 */

import { acceptAll } from "./accept_all.ts";

const [mode, ...rest] = Deno.args;
const copy = rest.includes("copy");

const BUFFER_SIZES: Record<string, number> = { idle: 512, lines: 4096, bulk: 65536, tls: 65536 };

async function echo(
  conn: Deno.Conn & Partial<Pick<Deno.TcpConn, "setNoDelay">>,
  size: number,
): Promise<void> {
  const buffer = new Uint8Array(size);
  try {
    conn.setNoDelay?.(true);
    for (let count; (count = await conn.read(buffer)) !== null;) {
      const data = copy ? buffer.slice(0, count) : buffer;
      for (let at = 0; at < count;) at += await conn.write(data.subarray(at, count));
    }
  } catch {
    // The load generator resets its connections.
  }
  conn.close();
}

if (mode === "udp") {
  const socket = Deno.listenDatagram({ transport: "udp", hostname: "127.0.0.1", port: 0 });
  const buffer = new Uint8Array(65536);
  console.log(String((socket.addr as Deno.NetAddr).port));
  while (true) {
    const [data, sender] = await socket.receive(buffer);
    await socket.send(copy ? data.slice() : data, sender);
  }
} else {
  const at = { hostname: "127.0.0.1", port: 0, tcpBacklog: 4096 };
  const [cert, key] = mode === "tls" ? rest.map((path) => Deno.readTextFileSync(path)) : [];
  const listener = cert ? Deno.listenTls({ ...at, cert, key }) : Deno.listen(at);
  await acceptAll<Deno.Conn>(listener, (conn) => echo(conn, BUFFER_SIZES[mode]));
}
