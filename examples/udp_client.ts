/**
 * Sends one datagram to the UDP example, and prints the reply. A client needs only Deno.
 *
 *     deno run -N --unstable-net examples/udp_client.ts [PORT] [TEXT] [HOST]
 */
import { lookup } from "node:dns/promises";

const [port = "9999", text = "hello", host = "127.0.0.1"] = Deno.args;

// Bind to the wildcard address of the server's family, so that the kernel picks the source address.
const { address, family } = await lookup(host, { order: "ipv4first" });
const anywhere = family === 6 ? "::" : "0.0.0.0";
const socket = Deno.listenDatagram({ transport: "udp", hostname: anywhere, port: 0 });
const server = { transport: "udp", hostname: address, port: Number(port) } as const;
await socket.send(new TextEncoder().encode(text), server);

// UDP does not report that no server is listening, so the wait for a reply needs a timeout.
const patience = setTimeout(() => {
  console.error(`No reply from ${host}, port ${port}, in 10 seconds: is the server running?`);
  Deno.exit(1);
}, 10_000);
const [reply] = await socket.receive();
clearTimeout(patience);
socket.close();
console.log(new TextDecoder().decode(reply));
