/**
 * Sends one line to any of the TCP examples, and prints the reply.
 *
 *     deno run -N examples/tcp_client.ts [PORT] [TEXT] [HOST]
 */
import { createConnection, makefile } from "@socketserver/core";

const [port = "9999", text = "hello", host = "127.0.0.1"] = Deno.args;

using socket = await createConnection([host, Number(port)]);
const { rfile, wfile } = makefile(socket);
await wfile.write(`${text}\n`);
await socket.closeWrite();
for await (const line of rfile.lines()) console.log(line);
