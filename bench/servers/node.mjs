import dgram from "node:dgram";
import net from "node:net";
import process from "node:process";
import readline from "node:readline";

const mode = process.argv[2];
const ignore = () => {};

if (mode === "udp") {
  const socket = dgram.createSocket("udp4");
  socket.on("message", (data, { port, address }) => socket.send(data, port, address));
  socket.bind(0, "127.0.0.1", () => console.log(String(socket.address().port)));
} else {
  const server = net.createServer({ noDelay: true }, (socket) => {
    socket.on("error", ignore);
    if (mode === "bulk") return socket.pipe(socket);
    readline.createInterface({ input: socket })
      .on("line", (line) => socket.write(`${line}\n`))
      .on("error", ignore);
  });
  server.listen(0, "127.0.0.1", 4096, () => console.log(String(server.address().port)));
}
