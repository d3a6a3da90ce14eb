import { reword } from "../runtime/faults.ts";
import { ipVersion, normalizeIPv6 } from "../runtime/ip.ts";
import { messageOf } from "../runtime/log.ts";
import { show, wholeNumber } from "../runtime/rules.ts";

const GROUP = /^(22[4-9]|23\d)\.|^ff[\da-f]{2}:/i;
const INDEX = wholeNumber(0, 2 ** 31 - 1);

/**
 * Maps the start of a kernel error message to what it means when joining a group. Messages are
 * matched because Deno sets a `code` on only some of these errors.
 */
const CAUSES = Object.entries({
  "Address already in use": "the server has joined it already",
  "No such device": "no interface was found for it. Name one, or add a route to the group",
  "No buffer space": "the socket is in as many groups as the kernel allows",
});

/**
 * Joins the multicast `group` on the interface `on`. If `on` is `undefined`, the kernel chooses the
 * interface. An error is rethrown with the same class, and with the group added to its message.
 */
export async function joinGroup(
  conn: Deno.DatagramConn,
  group: string,
  on: string | number | undefined,
): Promise<void> {
  try {
    checkGroup(group, conn.addr);
    const membership = ipVersion(group) === 4
      ? await conn.joinMulticastV4(group, addressOf(on))
      : await conn.joinMulticastV6(group, indexOf(on));
    // Deno creates a UDP socket with multicast loopback off. Loopback is turned on so that programs
    // on this machine also receive the datagrams that this socket sends to the group.
    await membership.setLoopback(true);
  } catch (error) {
    const message = messageOf(error);
    const cause = CAUSES.find(([start]) => message.startsWith(start))?.[1] ?? message;
    const place = on === undefined ? "" : ` on ${show(on)}`;
    reword(error as Error, `Cannot join ${show(group)}${place}: ${cause}`);
    throw error;
  }
}

function checkGroup(group: string, bound: Deno.Addr): void {
  if (!("hostname" in bound)) throw new TypeError("multicast is only for UDP servers");
  if (typeof group !== "string" || !ipVersion(group) || !GROUP.test(group) || group.includes("%")) {
    throw new TypeError("a group is an address in 224.0.0.0/4 or ff00::/8, with no scope");
  }
  const { hostname } = bound;
  const wildcard = ipVersion(group) === 4 ? "0.0.0.0" : "::";
  if (hostname === "::" || hostname === wildcard) return;
  // Only Windows delivers a group's datagrams to a socket that is bound to an interface's address.
  // Elsewhere, the socket must be bound to the wildcard address or to the group's.
  const receives = Deno.build.os === "windows"
    ? ipVersion(hostname) === ipVersion(group)
    : normalizeIPv6(hostname) === normalizeIPv6(group);
  if (receives) return;
  throw new TypeError(`a server bound to ${hostname} would not hear it. Bind "${wildcard}"`);
}

/** Returns the IPv4 address of the interface `on`, which is how IPv4 multicast identifies it. */
function addressOf(on: unknown = "0.0.0.0"): string {
  if (typeof on !== "string") throw new TypeError("an IPv4 interface is a name or an address");
  if (ipVersion(on) === 4) return on;
  const found = entriesOf(on).find(({ family }) => family === "IPv4");
  if (found) return found.address;
  throw new Deno.errors.NotFound("there is no such interface with an IPv4 address");
}

/**
 * Returns the index of the interface `on`, which is how IPv6 multicast identifies it. Deno exposes
 * the index only as the `scopeid` of a link-local address.
 */
function indexOf(on: unknown = 0): number {
  if (INDEX.accepts(on)) return on as number;
  if (typeof on !== "string") {
    throw new TypeError("an IPv6 interface is a name, an address or an index");
  }
  const found = entriesOf(on).find(({ scopeid }) => scopeid);
  if (found) return found.scopeid!;
  throw new Deno.errors.NotFound(
    "there is no such interface with a link-local address. For one without, give its index",
  );
}

/** Returns all the addresses of one interface. `on` is its name or one of its addresses. */
function entriesOf(on: string): Deno.NetworkInterfaceInfo[] {
  const all = Deno.networkInterfaces();
  const [host, zone] = on.split("%");
  const name = zone ??
    all.find(({ address }) => normalizeIPv6(address) === normalizeIPv6(host))?.name ??
    on;
  return all.filter((entry) => entry.name === name);
}
