/**
 * Sends one datagram to the UDP example, and prints the reply. A client needs only Deno.
 *
 *     deno run -N --unstable-net examples/udp_client.ts [PORT] [TEXT]
 */
const [port = "9999", text = "hello"] = Deno.args;

const socket = Deno.listenDatagram({ transport: "udp", hostname: "127.0.0.1", port: 0 });
const server = { transport: "udp", hostname: "127.0.0.1", port: Number(port) } as const;
await socket.send(new TextEncoder().encode(text), server);

// UDP does not say when nobody listens, so the wait needs an end.
const patience = setTimeout(() => {
  console.error(`No reply from 127.0.0.1:${port} in 10 seconds: is the server running?`);
  Deno.exit(1);
}, 10_000);
const [reply] = await socket.receive();
clearTimeout(patience);
socket.close();
console.log(new TextDecoder().decode(reply));
