/** The handler of `--threads`. Each Worker imports this module, so it imports little. */
import { BaseRequestHandler } from "../../mod.ts";
import { createSigner, type Signer } from "../protocol/hmac.ts";
import { decodePacket } from "../protocol/packet.ts";

/** Packets that go to a Worker together. */
export interface Batch {
  /** The packets, one after another. */
  bytes: Uint8Array;
  lengths: number[];
  addresses: string[];
  keys: readonly string[];
}

let signing = { keys: "", signers: [] as Signer[] };

/** Reads and verifies packets in a Worker, and reports to the owner of the table. */
export class ThreadBeatHandler extends BaseRequestHandler<Batch> {
  static module = import.meta.url;

  override async handle(): Promise<void> {
    const { bytes, lengths, addresses, keys } = this.request;
    if (keys.join(" ") !== signing.keys) {
      signing = { keys: keys.join(" "), signers: keys.map(createSigner) };
    }
    let end = 0;
    const beats = lengths.map((length) =>
      decodePacket(bytes.subarray(end, end += length), signing.signers)
    );
    await this.server.call("report", beats, addresses);
  }
}
