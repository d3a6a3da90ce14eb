/**
 * The speed to aim for: Deno's sockets with no framework and no parsing. With `copy` it echoes a copy
 * of what it read, which is the least that it takes to give a handler bytes to keep.
 */

const [mode, copy] = Deno.args;

const BUFFER_SIZES: Record<string, number> = { idle: 512, lines: 4096, bulk: 65536 };

async function echo(conn: Deno.TcpConn, size: number): Promise<void> {
  const buffer = new Uint8Array(size);
  try {
    conn.setNoDelay(true);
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
  const listener = Deno.listen({ hostname: "127.0.0.1", port: 0, tcpBacklog: 4096 });
  console.log(String(listener.addr.port));
  while (true) {
    try {
      echo(await listener.accept(), BUFFER_SIZES[mode]);
    } catch (error) {
      if (!(error instanceof Deno.errors.NotConnected)) throw error;
    }
  }
}
