import cluster from "node:cluster";
import dgram from "node:dgram";
import net from "node:net";
import os from "node:os";
import process from "node:process";
import readline from "node:readline";
import { compute, LIGHT_WORK } from "./compute.mjs";

const mode = process.argv[2];
const ignore = () => {};

if (mode === "udp") {
  const socket = dgram.createSocket("udp4");
  socket.on("message", (data, { port, address }) => socket.send(data, port, address));
  socket.bind(0, "127.0.0.1", () => console.log(String(socket.address().port)));
} else if (mode === "cluster" && cluster.isPrimary) {
  let starting = os.availableParallelism();
  for (let i = 0; i < starting; i++) cluster.fork();
  cluster.on("listening", (_, { port }) => --starting === 0 && console.log(String(port)));
} else {
  const server = net.createServer({ noDelay: true }, (socket) => {
    socket.on("error", ignore);
    if (mode === "bulk") return socket.pipe(socket);
    readline.createInterface({ input: socket })
      .on("line", (line) => {
        if (cluster.isWorker) socket.total = compute(LIGHT_WORK);
        socket.write(`${line}\n`);
      })
      .on("error", ignore);
  });
  server.listen(0, "127.0.0.1", 4096, () => {
    if (cluster.isPrimary) console.log(String(server.address().port));
  });
}
