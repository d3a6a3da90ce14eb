/**
 * The request handler that runs in Workers when the monitor is started with `--threads`. Keep this
 * module's imports few, because every Worker loads them.
 */
import { BaseRequestHandler } from "../../mod.ts";
import { createSigner, type Signer } from "../protocol/hmac.ts";
import { decodePacket } from "../protocol/packet.ts";

/** Packets that are sent to a Worker in one message. */
export interface Batch {
  /** The packets, concatenated. `lengths` has the size of each. */
  bytes: Uint8Array;
  lengths: number[];
  addresses: string[];
  keys: readonly string[];
}

let signing = { keys: "", signers: [] as Signer[] };

/** Decodes and verifies a batch in a Worker, and sends the results to the main thread. */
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
