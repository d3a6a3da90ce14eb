/** The handler of `--threads`. Each Worker imports this module, so it imports little. */
import { BaseRequestHandler, type DatagramRequest } from "../mod.ts";
import { decodePacket } from "./packet.ts";

/** A Worker serves one server, so it has to ask only once. */
let keys: Promise<readonly string[]> | undefined;

/** Reads and verifies a packet in a Worker, and reports to the owner of the table. */
export class ThreadBeatHandler extends BaseRequestHandler<DatagramRequest> {
  static module = import.meta.url;

  override async handle(): Promise<void> {
    const [packet] = this.request;
    keys ??= this.server.call<readonly string[]>("signingKeys");
    await this.server.call("report", decodePacket(packet, await keys), this.clientAddress.hostname);
  }
}
