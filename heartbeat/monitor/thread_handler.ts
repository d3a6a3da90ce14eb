/** The handler of `--threads`. Each Worker imports this module, so it imports little. */
import { BaseRequestHandler, type DatagramRequest } from "../../mod.ts";
import { createSigner, type Signer } from "../protocol/hmac.ts";
import { decodePacket } from "../protocol/packet.ts";

/** A Worker serves one server, so it has to ask only once. */
let signers: Promise<Signer[]> | undefined;

/** Reads and verifies a packet in a Worker, and reports to the owner of the table. */
export class ThreadBeatHandler extends BaseRequestHandler<DatagramRequest> {
  static module = import.meta.url;

  override async handle(): Promise<void> {
    const [packet] = this.request;
    signers ??= this.server.call<string[]>("signingKeys").then((keys) => keys.map(createSigner));
    const beat = decodePacket(packet, await signers);
    await this.server.call("report", beat, this.clientAddress.hostname);
  }
}
