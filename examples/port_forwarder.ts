/**
 * Passes each connection on to another port, both ways, until both sides have finished. It drops a
 * connection on which it could pass nothing on, in either direction, for `--idle` seconds. Keep
 * that long, because the kernel takes a slow reader's data in steps of a megabyte or more. A dropped
 * client may see a normal end of input. With `tls` as its last argument, it speaks TLS to the
 * target. `DENO_CERT` adds a root to trust.
 *
 *     deno run -N examples/port_forwarder.ts [PORT] [TARGET_PORT] [TARGET_HOST] [tls] [--idle 300]
 *     curl http://127.0.0.1:9999/
 */
import { parseArgs } from "node:util";
import {
  AsyncTCPServer,
  BaseRequestHandler,
  createConnection,
  type StreamSocket,
} from "@socketserver/core";

const options = { idle: { type: "string", default: "300" } } as const;
const { values, positionals } = parseArgs({ args: Deno.args, options, allowPositionals: true });
const [port = "9999", targetPort = "8000", targetHost = "127.0.0.1", protocol] = positionals;
const tls = protocol === "tls";
if (protocol && !tls) throw new TypeError(`Cannot speak "${protocol}": only "tls" is known`);
const idleMilliseconds = Number(values.idle) * 1000;
if (!(idleMilliseconds > 0 && idleMilliseconds < 2 ** 31)) {
  throw new RangeError(
    `Cannot use "${values.idle}" as --idle: it must be 24 days or less, in seconds`,
  );
}

/** Copies bytes from one socket to the other, and half-closes `to` when `from` reaches its end. */
async function copy(from: StreamSocket, to: StreamSocket, onProgress: () => void): Promise<void> {
  for (let bytes; (bytes = await from.recv(65536)).length > 0; onProgress()) {
    await to.sendall(bytes);
  }
  await to.closeWrite();
}

export class Forward extends BaseRequestHandler {
  static module = import.meta.url;

  override async handle(): Promise<void> {
    const client = this.request;
    const signal = AbortSignal.any([this.signal, AbortSignal.timeout(10_000)]);
    const target = await createConnection([targetHost, Number(targetPort)], { signal, tls });

    // Both directions share one idle timer. `settimeout()` times each direction separately, so it
    // would cut off a download during which the client sends nothing.
    const { promise: givenUp, resolve: giveUp } = Promise.withResolvers<unknown>();
    const idle = setTimeout(() => {
      console.error(`Dropped ${this.clientAddress.hostname}: idle for ${values.idle} s`);
      giveUp(undefined);
    }, idleMilliseconds);
    const onProgress = (): void => void idle.refresh();
    this.signal.onabort = giveUp;

    let finished = false;
    const copying = Promise.all([
      copy(client, target, onProgress),
      copy(target, client, onProgress),
    ]);
    try {
      await Promise.race([copying.then(() => finished = true), givenUp]);
    } finally {
      clearTimeout(idle);
      // Unfinished sockets are aborted, because `close()` would wait for a peer that is not
      // reading.
      if (finished) target.close();
      else for (const socket of [client, target]) socket.abort();
    }
  }
}

if (import.meta.main) {
  await using server = new AsyncTCPServer(["127.0.0.1", Number(port)], Forward);
  for (const name of ["SIGINT", "SIGTERM"] as const) {
    Deno.addSignalListener(name, () => server.shutdown());
  }
  console.log(`Listening on 127.0.0.1:${server.serverAddress.port}`);
  await server.serveForever();
}
