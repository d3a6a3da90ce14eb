/** The handler's end of a datagram server's socket. */

import { DatagramRequestHandler } from "../../handlers/datagram_request_handler.ts";
import type { Handler } from "../../servers/lifecycle/run_handler.ts";
import { toBytes } from "../../servers/runtime/bytes.ts";
import { markHandled } from "../../servers/runtime/promises.ts";
import type { DatagramSocket } from "../../servers/datagrams/datagram_socket.ts";
import type { Calls } from "./calls.ts";
import { FrameType } from "./frames.ts";

const { finish: plainFinish } = DatagramRequestHandler.prototype;

/** The request whose `finish` is running at this moment, if its reply may be kept back. */
let finishing: LastReply | undefined;

export function createSocket(calls: Calls): DatagramSocket {
  return {
    sendto(data, address) {
      const bytes = toBytes(data);
      if (finishing?.keep(bytes, address)) return Promise.resolve(bytes.length);
      return markHandled(calls.ask(FrameType.sendto, address, bytes) as Promise<number>);
    },
  };
}

/**
 * Lets a reply cross with the news that its handler has ended, which halves a datagram's messages.
 * That is only done where no code of the program's could see how the sending went: in a `finish`
 * that is not overridden, and is the handler's last step. The server reports a failure as before.
 */
export class LastReply {
  bytes: Uint8Array | undefined;

  readonly #socket: DatagramSocket;
  /** A copy, since the handler may change its `clientAddress` to reply elsewhere. */
  readonly #sender: Record<string, unknown>;

  constructor(socket: DatagramSocket, clientAddress: unknown) {
    const { hostname, port, path } = Object(clientAddress);
    this.#socket = socket;
    this.#sender = { hostname, port, path };
  }

  finish(handler: Handler): void | Promise<void> {
    const plain = handler.finish === plainFinish &&
      (handler as DatagramRequestHandler).socket === this.#socket;
    finishing = plain ? this : undefined;
    try {
      return handler.finish();
    } finally {
      finishing = undefined;
    }
  }

  /** Keeps `bytes` if they are for the sender, and tells whether they are. */
  keep(bytes: Uint8Array, address: unknown): boolean {
    const { hostname, port, path } = Object(address);
    const sender = this.#sender;
    const same = (hostname ?? path) !== undefined && hostname === sender.hostname &&
      port === sender.port && path === sender.path;
    if (same) this.bytes = bytes;
    return same;
  }
}
