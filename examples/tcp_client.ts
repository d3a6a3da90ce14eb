/**
 * Sends one line to any of the TCP examples, and prints the reply. A client needs only Deno.
 *
 *     deno run -N examples/tcp_client.ts [PORT] [TEXT] [HOST]
 */
const [port = "9999", text = "hello", hostname = "127.0.0.1"] = Deno.args;

const conn = await Deno.connect({ hostname, port: Number(port) });
// Unlike `conn.write`, a stream sends every byte.
await new Blob([`${text}\n`]).stream().pipeTo(conn.writable, { preventClose: true });
await conn.closeWrite();
await conn.readable.pipeTo(Deno.stdout.writable);
