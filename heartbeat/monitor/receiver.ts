/**
 * Owns the UDP sockets on which the monitor receives beats, the packets that each host sends
 * regularly to show that it is alive. Measures the sockets' packet loss, and passes each packet on
 * to be decoded.
 */
import {
  BaseRequestHandler,
  type DatagramRequest,
  type InetAddress,
  UDPServer,
} from "../../mod.ts";
import type { Sample } from "../hosts/loss_aware_clock.ts";
import { bindError, type Endpoint } from "../protocol/endpoint.ts";
import { createSigner, type Signer } from "../protocol/hmac.ts";
import { decodePacket } from "../protocol/packet.ts";
import { everyInterface } from "./every_interface.ts";
import { type LossMeter, meterFor } from "./loss_meter.ts";
import { type Report, ThreadedReader } from "./threaded_reader.ts";

/**
 * The receive buffer size to request. Linux doubles the requested size, which makes room for 40,000
 * beats. That is 0.2 seconds of traffic from a million hosts that each beat every 5 seconds.
 */
const BUFFER_BYTES = 16 * 1024 * 1024;

export interface ReceiverOptions {
  /** The address to listen on. The default is every interface. */
  hostname?: string;
  port: number;
  threads?: number;
  keys: readonly string[];
  report: Report;
  onWarning(message: string): void;
}

export class Receiver implements AsyncDisposable {
  readonly #options: ReceiverOptions;
  readonly #servers: UDPServer[] = [];
  readonly #meters: LossMeter[] = [];
  readonly #threaded?: ThreadedReader;
  #keys: readonly string[] = [];
  #signers: Signer[] = [];
  #isBufferCapped = false;

  constructor(options: ReceiverOptions) {
    this.#options = options;
    this.useKeys(options.keys);
    const { threads, report, onWarning } = options;
    if (threads) this.#threaded = new ThreadedReader(threads, report, onWarning);
  }

  /** The address of the first socket. It is available after `bind`. */
  get address(): Endpoint {
    return this.#servers[0].serverAddress;
  }

  /** Advice on how the operator can reduce packet loss. */
  get remedy(): string {
    if (!this.#servers[0].socket.native && Deno.build.os === "linux") {
      return "run Deno with -N and --allow-ffi, or lengthen the clients' period";
    }
    const queue = this.#isBufferCapped ? `set net.core.rmem_max to ${BUFFER_BYTES}, or ` : "";
    return `${queue}lengthen the clients' period`;
  }

  bind(): void {
    const { hostname, port, onWarning } = this.#options;
    for (const endpoint of hostname ? [{ hostname, port }] : everyInterface(port, onWarning)) {
      try {
        this.#bind(endpoint);
      } catch (error) {
        throw bindError(endpoint, "--port", error);
      }
    }
  }

  useKeys(keys: readonly string[]): void {
    this.#keys = keys;
    this.#signers = keys.map(createSigner);
  }

  /**
   * Returns the packet loss of all sockets since the last call. The monitor calls it each time
   * that it looks for overdue hosts, so that it can allow for the beats that were lost meanwhile.
   */
  sample(): Sample {
    return this.#meters.map((meter) => meter.sample())
      .reduce((a, b) => ({ lost: a.lost + b.lost, total: a.total + b.total }));
  }

  async serve(signal: AbortSignal): Promise<void> {
    await Promise.all([
      ...this.#servers.map((server) => server.serveForever({ signal })),
      this.#threaded?.serve(signal),
    ]);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#threaded?.[Symbol.asyncDispose]();
    await Promise.all(this.#servers.map((server) => server.serverClose()));
  }

  #bind(endpoint: Endpoint): void {
    const { report, onWarning } = this.#options;
    const read = (packet: Uint8Array, address: string): void | Promise<void> => {
      if (meter.take(packet)) return;
      if (this.#threaded) return this.#threaded.read(packet, address, this.#keys);
      report(decodePacket(packet, this.#signers), address);
    };
    // Overriding `processRequest` avoids creating a handler object for each beat. In a very large
    // fleet, creating those objects would take a tenth of the available CPU time.
    class BeatServer extends UDPServer {
      override processRequest(request: DatagramRequest, from: InetAddress): void | Promise<void> {
        return read(request[0], from.hostname);
      }
    }

    const logger = { warn: onWarning, error: onWarning };
    let server: UDPServer;
    try {
      server = new BeatServer(endpoint, BaseRequestHandler, {
        receiveBufferSize: BUFFER_BYTES,
        // Suppress the warning that the kernel capped the buffer size, because a small fleet does
        // not need the full size. `remedy` mentions the cap if packets are lost.
        logger: { ...logger, warn: () => this.#isBufferCapped = true },
      });
      server.logger = logger;
    } catch (error) {
      // If a permission or the platform rules out `receiveBufferSize`, use the default size.
      const { NotCapable, NotSupported } = Deno.errors;
      if (!(error instanceof NotCapable || error instanceof NotSupported)) throw error;
      server = new BeatServer(endpoint, BaseRequestHandler, { logger });
    }
    const meter = meterFor(server, onWarning);
    this.#servers.push(server);
    this.#meters.push(meter);
  }
}
