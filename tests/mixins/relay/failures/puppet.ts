import { StreamRequestHandler } from "../../../../mod.ts";
import { sleep } from "../../../support/basics.ts";
import { breakPort, breakSocket, garble, INJECTED } from "./sabotage.ts";

/** What a healthy client asks, and the answer. The long one is more than the relay's window. */
export const DIALOGUE: Record<string, string> = {
  short: "short",
  long: "x".repeat(300_000),
  call: "called",
};

const inWorker = "WorkerGlobalScope" in globalThis;

function fail(): never {
  throw new Error(INJECTED);
}

/** Does as each line says. */
export class Puppet extends StreamRequestHandler {
  static module = import.meta.url;

  override async handle() {
    for await (const line of this.rfile.lines()) {
      const [order, number] = line.split(" ");
      if (order === "call") await this.server.call("pause");
      if (!(order in DIALOGUE)) await this.#misbehave(order, Number(number));
      await this.wfile.write(`${DIALOGUE[order] ?? order}\n`);
    }
  }

  async #misbehave(order: string, number: number) {
    while (order === "spin");
    while (order === "flood") await this.wfile.write(new Uint8Array(65536));
    switch (order) {
      case "throw":
        return fail();
      case "exit":
        return Deno.exit(3);
      case "crash":
        return setTimeout(fail, number);
      case "die":
        return setTimeout(() => inWorker ? self.close() : Deno.kill(Deno.pid, "SIGKILL"), number);
      case "abort":
        return setTimeout(() => this.request.abort(), number);
      case "hang":
        return await new Promise(() => {});
      case "timeout":
        return this.request.settimeout(0.1);
      case "flood-and-exit": {
        const write = () => this.wfile.write(new Uint8Array(65536)).then(() => true);
        while (await Promise.race([write(), sleep(0.03)]));
        return Deno.exit(3);
      }
      case "break-writing":
        return inWorker ? breakPort(globalThis, number) : await breakSocket("write", number);
      case "break-reading":
        return await breakSocket("read", number);
      case "garble":
        return await garble(number);
    }
  }
}
