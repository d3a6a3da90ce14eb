import type { SocketType } from "../servers/runtime/address.ts";
import { DONE } from "../servers/runtime/promises.ts";
import type { DatagramRequest, DatagramSocket } from "../servers/datagrams/datagram_socket.ts";
import { ReadBuffer } from "../servers/streams/read_buffer.ts";
import { BaseRequestHandler } from "./base_request_handler.ts";
import { Reader } from "./reader.ts";
import type { RFile } from "./rfile.ts";
import { PacketWriter, type WFile } from "./wfile.ts";

/**
 * Handles one datagram through `rfile` and `wfile`. Everything written to `wfile` is sent back as
 * one datagram when the handler ends.
 *
 * @example
 * ```ts
 * import { DatagramRequestHandler } from "@socketserver/core";
 *
 * export class Measure extends DatagramRequestHandler {
 *   override async handle(): Promise<void> {
 *     await this.wfile.write(`${this.packet.length} bytes\n`);
 *   }
 * }
 * ```
 */
export class DatagramRequestHandler extends BaseRequestHandler<DatagramRequest> {
  /** The kind of server that this handler needs. */
  static readonly socketType: SocketType = "datagram";

  /** The datagram. */
  packet: Uint8Array<ArrayBuffer> = this.request[0];
  /** The server's socket. Use it to send datagrams besides the reply that `wfile` collects. */
  socket: DatagramSocket = this.request[1];

  readonly #writer = new PacketWriter();
  #rfile: RFile | undefined;

  /** Collects the reply, which `finish` sends as one datagram. */
  wfile: WFile = this.#writer;

  /** Reads the bytes of `packet` as a file. */
  get rfile(): RFile {
    return this.#rfile ??= new Reader(
      { input: { buffer: new ReadBuffer(this.packet), ended: true }, fill: () => DONE },
      Infinity,
    );
  }

  /** @ignore `deno doc` leaves out a getter whose setter is not ignored. */
  set rfile(file: RFile) {
    this.#rfile = file;
  }

  /**
   * Hook: sends the reply collected in `wfile`. Nothing is sent if the reply is empty, or if the
   * datagram came from a Unix socket with no path, which leaves no address to reply to.
   */
  override finish(): void | Promise<void> {
    const { reply } = this.#writer;
    if (reply.length === 0 || this.clientAddress.path === null) return;
    const sending: Promise<unknown> = this.socket.sendto(reply.take(), this.clientAddress);
    return sending as Promise<void>;
  }
}
