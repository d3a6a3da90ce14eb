/** The UDP side: the recipe's asynchronous server, or its threaded one. */
import {
  AsyncUDPServer,
  BaseRequestHandler,
  type DatagramRequest,
  ThreadingUDPServer,
  type UDPServer,
} from "../../mod.ts";
import { bindError, type Endpoint } from "../protocol/endpoint.ts";
import { createSigner } from "../protocol/hmac.ts";
import { type Beat, decodePacket, type PacketFault } from "../protocol/packet.ts";
import { ThreadBeatHandler } from "./thread_handler.ts";

export interface ReceiverOptions {
  /** Without it, every interface. */
  hostname?: string;
  port: number;
  threads?: number;
  keys: readonly string[];
  report(beat: Beat | PacketFault, address: string): void;
}

/** Binds a server that hands each packet to `report`. */
export function bindReceiver(options: ReceiverOptions): UDPServer {
  const { hostname, port, threads } = options;
  const bind = threads ? bindThreaded : bindAsync;
  const endpoint = { hostname: hostname ?? (hasIPv6() ? "::" : "0.0.0.0"), port };
  if (threads) checkSourceIsReadable();
  try {
    return bind(endpoint, options);
  } catch (error) {
    throw bindError(endpoint, "--port", error);
  }
}

function bindAsync(endpoint: Endpoint, { keys, report }: ReceiverOptions): UDPServer {
  const signers = keys.map(createSigner);
  class BeatHandler extends BaseRequestHandler<DatagramRequest> {
    override handle(): void {
      const [packet] = this.request;
      report(decodePacket(packet, signers), this.clientAddress.hostname);
    }
  }
  return new AsyncUDPServer(endpoint, BeatHandler);
}

function bindThreaded(endpoint: Endpoint, { keys, report, threads }: ReceiverOptions): UDPServer {
  class ThreadedReceiver extends ThreadingUDPServer {
    signingKeys(): readonly string[] {
      return keys;
    }

    report(beat: Beat | PacketFault, address: string): void {
      report(beat, address);
    }
  }
  return new ThreadedReceiver(endpoint, ThreadBeatHandler, { maxThreads: threads });
}

function hasIPv6(): boolean {
  try {
    Deno.listenDatagram({ transport: "udp", hostname: "::", port: 0 }).close();
    return true;
  } catch (error) {
    // Permissions narrowed to one port refuse this probe, and say nothing about IPv6.
    return error instanceof Deno.errors.NotCapable;
  }
}

function checkSourceIsReadable(): void {
  const path = new URL(ThreadBeatHandler.module);
  // Deno lets a Worker load a package, from a registry or from node_modules, with no permission.
  if (path.protocol !== "file:" || path.pathname.includes("/node_modules/")) return;
  if (Deno.permissions.querySync({ name: "read", path }).state === "granted") return;
  throw new Error("Cannot use --threads: its Workers load local source files; run Deno with -R");
}
