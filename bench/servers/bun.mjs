/** Bun's own sockets, with no parsing. What a write leaves over waits for `drain`. */

const hostname = "127.0.0.1";

function send(socket, data) {
  const written = Math.max(0, socket.write(data));
  socket.data = written < data.length ? data.slice(written) : undefined;
}

const server = Bun.argv[2] === "udp"
  ? await Bun.udpSocket({
    hostname,
    socket: {
      data(socket, data, port, address) {
        try {
          socket.send(data, port, address);
        } catch {
          // The load generator of the last round has left, and Bun reports that here.
        }
      },
      error() {},
    },
  })
  : Bun.listen({
    hostname,
    port: 0,
    socket: {
      data(socket, data) {
        if (socket.data) socket.data = new Uint8Array(Bun.concatArrayBuffers([socket.data, data]));
        else send(socket, data);
      },
      drain: (socket) => socket.data && send(socket, socket.data),
      error() {},
    },
  });
console.log(String(server.port));
