/** The handlers. They report through `call`, so the same code runs in every mode. */

import type { BaseRequestHandler, RFile, WFile } from "../../mod.ts";
import { MiB, pattern, sleep } from "../support/basics.ts";
import { isStream } from "./case.ts";
import { CASE, labelOf, library, programError } from "./setup.ts";

/** A flood is more than the kernel holds for a stream, and two of them fit in a datagram. */
const FLOOD = isStream(CASE) ? 6 * MiB : 30_000;

type Handler = BaseRequestHandler<unknown, unknown>;

async function follow(handler: Handler, claim?: number, wfile?: WFile, rfile?: RFile) {
  const { server } = handler;
  const id = await server.call<number>("begin", claim, Deno.pid);
  const note = (what: string, detail?: unknown) => server.call("note", what, id, detail);
  let written = 0;

  async function write(size: number) {
    if (!wfile) return;
    const bytes = pattern(written + size).subarray(written);
    await Promise.all([wfile.write(bytes.subarray(0, 10)), wfile.write(bytes.subarray(10))]);
    await note("wrote", written += size);
  }

  async function upload(socket: Awaited<ReturnType<typeof library.createConnection>>) {
    {
      using _ = socket;
      await socket.sendall(pattern(MiB));
    }
    await note("uploaded", MiB);
  }

  const steps: Record<string, () => unknown> = {
    write: () => write(100),
    flood: () => write(FLOOD),
    slow: () => sleep(0.15),
    line: () => rfile?.line(),
    stray: () => void rfile?.read(),
    hang: () => server.call("untilClosed"),
    signal: () =>
      handler.signal.aborted ||
      new Promise((resolve) => handler.signal.addEventListener("abort", resolve)),
    spin() {
      // The bound only keeps a child that nothing has killed from spinning for good.
      for (const end = Date.now() + 120_000; Date.now() < end;);
    },
    async connect() {
      const port = await server.call<number>("peerListens", id);
      await upload(await library.createConnection(["127.0.0.1", port]));
    },
    async listen() {
      using listener = library.createListener(["127.0.0.1", 0]);
      await server.call("peerConnects", id, listener.address.port);
      await upload((await listener.accept())[0]);
    },
    async throw() {
      await note("threw", labelOf("handle", id));
      throw programError(labelOf("handle", id));
    },
  };

  try {
    for (const step of CASE.requests[id].handler.match(/\w+/g) ?? []) await steps[step]();
  } finally {
    await note("ended", handler.signal.reason?.name);
  }
}

export class StreamHandler extends library.StreamRequestHandler {
  static module = import.meta.url;

  override handle() {
    return follow(this, Object(this.clientAddress).id, this.wfile, this.rfile);
  }
}

export class DatagramHandler extends library.DatagramRequestHandler {
  static module = import.meta.url;

  override handle() {
    return follow(this, this.packet[0], this.wfile);
  }
}

export class JobHandler extends library.BaseRequestHandler<unknown> {
  static module = import.meta.url;

  override handle() {
    const [digit] = JSON.stringify(this.request).match(/\d/) ?? [];
    return follow(this, digit === undefined ? undefined : Number(digit));
  }
}
