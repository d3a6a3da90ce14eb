/**
 * Tells a heartbeat server every few seconds that this host is alive. A client needs only Deno.
 *
 *     deno run -N --unstable-net examples/heartbeat_client.ts [PORT] [PERIOD] [IPV4_ADDRESS]
 */
const [port = "43278", period = "5", hostname = "127.0.0.1"] = Deno.args;

const socket = Deno.listenDatagram({ transport: "udp", hostname: "0.0.0.0", port: 0 });
const server = { transport: "udp", hostname, port: Number(port) } as const;
while (true) {
  // A failed send is only logged, because the network may be back in time for the next heartbeat.
  await socket.send(new TextEncoder().encode("PyHB"), server).catch(console.error);
  await new Promise((resolve) => setTimeout(resolve, Number(period) * 1000));
}
