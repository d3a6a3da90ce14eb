/**
 * The `proxyProtocol` setting, which says which peers are load balancers, trusted to report a
 * client's address in a PROXY protocol header. A TCP server takes a list of IP addresses and
 * ranges. A Unix stream server takes `true`, which trusts every peer. `false` and `null` turn the
 * protocol off.
 */

import type { Address } from "../../runtime/address.ts";
import { ipVersion } from "../../runtime/ip.ts";
import { type Rule, show } from "../../runtime/rules.ts";

export type ProxyProtocol = readonly string[] | boolean | null;

type Range = [network: string, prefix: number, family: "ipv4" | "ipv6"];

function parseRange(text: unknown): Range | undefined {
  if (typeof text !== "string") return;
  const [, network, prefix] = text.match(/^([^/%]+)(?:\/(\d{1,3}))?$/) ?? [];
  const version = ipVersion(network ?? "");
  const bits = version === 4 ? 32 : 128;
  if (version === 0 || Number(prefix) > bits) return;
  return [network, Number(prefix ?? bits), version === 4 ? "ipv4" : "ipv6"];
}

export const PROXY_PROTOCOL: Rule = {
  expected:
    'a list of IP addresses and ranges such as ["10.0.0.0/8"], true on a Unix socket, or null',
  accepts: (value) =>
    value === null || typeof value === "boolean" ||
    (Array.isArray(value) && value.every(parseRange)),
  hint(value) {
    if (Array.isArray(value)) {
      return `${show(value.find((entry) => !parseRange(entry)))} is neither`;
    }
  },
};

/**
 * Throws a `TypeError` if the `proxyProtocol` value `trusted` does not suit the server's transport,
 * or if the protocol is turned on together with the server's `tls` setting.
 */
export function checkBalancers(trusted: ProxyProtocol, { transport }: Address, tls: unknown): void {
  if (!trusted) return;
  const refuse = (cause: string): never => {
    throw new TypeError(`Cannot use ${show(trusted)} as proxyProtocol: ${cause}`);
  };
  if (transport !== "tcp" && transport !== "unix") refuse("it is only for stream servers");
  if (transport === "unix" && trusted !== true) refuse("a Unix peer has no address, so pass true");
  if (transport === "tcp" && trusted === true) {
    refuse("any client could then claim any address. List those of your balancers");
  }
  if (tls) {
    refuse(
      "the header comes before the handshake, which the tls option cannot wait for. " +
        "Call `await this.request.startTls({ cert, key })` in the handler's setup() instead",
    );
  }
}

/** Returns a function that tests whether a peer is one of the `trusted` load balancers. */
export function balancerTest(trusted: readonly string[] | true): (peer: Address) => boolean {
  if (trusted === true) return () => true;
  const list = new (process.getBuiltinModule("node:net").BlockList)();
  for (const range of trusted) list.addSubnet(...parseRange(range)!);
  return (peer) =>
    "hostname" in peer && list.check(peer.hostname, peer.hostname.includes(":") ? "ipv6" : "ipv4");
}
