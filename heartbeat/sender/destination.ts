/** Sends packets to one monitor. It uses `node:dgram`, so that clients need no `--unstable-net`. */
import { createSocket } from "node:dgram";
import { lookup } from "node:dns/promises";
import { isIP, isIPv6 } from "node:net";
import {
  DEFAULT_PORT,
  type Endpoint,
  formatEndpoint,
  parseEndpoint,
  requireNet,
} from "../protocol/endpoint.ts";

export const SERVER_RULE = "give HOST, HOST:PORT or [IPV6]:PORT, with a port from 1 to 65535";

export function parseServer(text: string): Endpoint | undefined {
  const { hostname, port = DEFAULT_PORT } = parseEndpoint(text) ?? {};
  return hostname && port > 0 ? { hostname, port } : undefined;
}

/**
 * Looks up the monitor's addresses, and puts those of IPv4 first. If a packet does not name its
 * sender, the monitor identifies the sender by the packet's source address, which differs between
 * IPv4 and IPv6. In the resolver's own order, either family could come first, and the monitor could
 * then take one sender for two hosts.
 */
async function resolveName(hostname: string): Promise<string[]> {
  const answers = await lookup(hostname, { all: true });
  return answers.sort((a, b) => a.family - b.family).map(({ address }) => address);
}

/**
 * Throws unless the program has the net permissions to send to `to` and to bind a local socket.
 * Node's modules would report a missing permission with an error that is unclear or cannot be
 * caught.
 */
function requireRoute(to: Endpoint): void {
  requireNet(isIP(to.hostname) ? formatEndpoint(to) : to.hostname);
  requireNet(isIPv6(to.hostname) ? "[::]:0" : "0.0.0.0:0");
}

export class Destination {
  readonly #endpoint: Endpoint;
  readonly #resolve: typeof resolveName;
  #addresses: string[] = [];
  #resolving?: Promise<void>;

  constructor(server: string, resolve = resolveName) {
    const endpoint = parseServer(server);
    if (!endpoint) throw new RangeError(`Cannot use the server "${server}": ${SERVER_RULE}`);
    requireRoute(endpoint);
    this.#endpoint = endpoint;
    this.#resolve = isIP(endpoint.hostname) ? (address) => Promise.resolve([address]) : resolve;
  }

  toString(): string {
    return formatEndpoint(this.#endpoint);
  }

  /**
   * Tries the monitor's addresses in order, until a packet is sent without an error. Each call
   * refreshes the addresses from DNS in the background, and waits for the lookup only if no address
   * is known yet, so that packets are still sent during a later DNS outage.
   */
  async send(makePacket: () => Uint8Array): Promise<void> {
    this.#resolving ??= this.#resolve(this.#endpoint.hostname)
      .then((addresses) => void (this.#addresses = addresses))
      .finally(() => this.#resolving = undefined);
    if (this.#addresses.length === 0) await this.#resolving;
    else this.#resolving.catch(() => {});

    let failure: unknown;
    for (const address of this.#addresses) {
      try {
        return await sendDatagram(makePacket(), address, this.#endpoint.port);
      } catch (error) {
        failure ??= error;
      }
    }
    throw failure;
  }
}

/**
 * Sends a packet from a new socket, because a reused socket could go stale if the network changed.
 */
async function sendDatagram(packet: Uint8Array, address: string, port: number): Promise<void> {
  requireRoute({ hostname: address, port });
  const socket = createSocket(isIPv6(address) ? "udp6" : "udp4");
  try {
    await new Promise<void>((resolve, reject) => {
      socket.on("error", reject);
      socket.send(packet, port, address, (error) => error ? reject(error) : resolve());
    });
  } finally {
    await new Promise<void>((resolve) => socket.close(resolve));
  }
}
