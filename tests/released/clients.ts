/** Clients that use Deno's own sockets, and nothing of the package. */

export const decode = (bytes: Uint8Array) => new TextDecoder().decode(bytes);
export const encode = (text: string) => new TextEncoder().encode(text);

/** Sends `text` on a new connection, and gives all that comes back. */
export async function exchange(address: object, text: string) {
  const conn = await Deno.connect(address as Deno.ConnectOptions);
  await conn.write(encode(text));
  await conn.closeWrite();
  return await new Response(conn.readable).text();
}

/** Sends one datagram, from loopback or from `path`, and gives the one that comes back. */
export async function ask(address: object, text: string, path?: string) {
  const socket = path === undefined
    ? Deno.listenDatagram({ transport: "udp", hostname: "127.0.0.1", port: 0 })
    : Deno.listenDatagram({ transport: "unixpacket", path });
  const timer = setTimeout(() => socket.close(), 60_000);
  try {
    await socket.send(encode(text), address as Deno.Addr);
    return decode((await socket.receive())[0]);
  } finally {
    clearTimeout(timer);
    socket.close();
  }
}
