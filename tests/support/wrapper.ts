import type { StreamSocket } from "../../mod.ts";

/** Wraps a socket as a program does to count its bytes: by the exported interface alone. */
export function counting(socket: StreamSocket) {
  const wrapper = {
    received: 0,
    sent: 0,
    async recv(size, options) {
      const bytes = await socket.recv(size, options);
      wrapper.received += bytes.length;
      return bytes;
    },
    sendall(data) {
      wrapper.sent += data.length;
      return socket.sendall(data);
    },
    peek: (size, options) => socket.peek(size, options),
    settimeout: (seconds) => socket.settimeout(seconds),
    closeWrite: () => socket.closeWrite(),
    close: () => socket.close(),
    startTls: (options) => socket.startTls(options),
    abort: () => socket.abort(),
    localAddress: socket.localAddress,
    get bufferedAmount() {
      return socket.bufferedAmount;
    },
    get readable() {
      return socket.readable;
    },
    get writable() {
      return socket.writable;
    },
  } as StreamSocket & { received: number; sent: number };
  return wrapper;
}
