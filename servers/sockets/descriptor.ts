import { type Address, familyOf } from "../runtime/address.ts";

const TCP_LISTEN = "0A";
const UNIX_ACCEPTING = "00010000";
const UNIX_DATAGRAM = "0002";

/** Finds the descriptor bound to `address` through Linux's `/proc`, as Deno has no API for it. */
export function findDescriptor(address: Address): number {
  let cause: unknown;
  try {
    const links = new Set(inodesAt(address).map((inode) => `socket:[${inode}]`));
    const found = [...Deno.readDirSync("/proc/self/fd")].filter(({ name }) => {
      return links.has(linkOf(name));
    });
    if (found.length === 1) return Number(found[0].name);
  } catch (error) {
    cause = error;
  }
  throw new Deno.errors.NotSupported(
    "Cannot find the socket's descriptor: that takes Linux, --allow-all, and one socket at the " +
      "address. To wait for several servers, use select()",
    { cause },
  );
}

function linkOf(descriptor: string): string {
  try {
    return Deno.readLinkSync(`/proc/self/fd/${descriptor}`);
  } catch {
    return ""; // It was closed after the listing, as the listing's own always is.
  }
}

function inodesAt(address: Address): string[] {
  if ("path" in address) {
    const name = address.path.replaceAll("\0", "@");
    return rowsOf("unix")
      .filter((row) => row[3] === UNIX_ACCEPTING || row[4] === UNIX_DATAGRAM)
      .filter((row) => row.slice(7).join(" ") === name.replace(/ +/g, " "))
      .map((row) => row[6]);
  }
  return rowsOf(address.transport + (familyOf(address) === "inet6" ? "6" : ""))
    .filter((row) => address.transport === "udp" || row[3] === TCP_LISTEN)
    .filter((row) => {
      const [host, port] = row[1].split(":");
      return parseInt(port, 16) === address.port && hostnameOf(host) === address.hostname;
    })
    .map((row) => row[9]);
}

function rowsOf(table: string): string[][] {
  const lines = Deno.readTextFileSync(`/proc/self/net/${table}`).trim().split("\n");
  return lines.slice(1).map((line) => line.trim().split(/ +/));
}

/** The kernel prints an IP address as 32-bit words in the machine's byte order. */
function hostnameOf(hex: string): string {
  const words = Uint32Array.from(hex.match(/.{8}/g)!, (word) => parseInt(word, 16));
  const bytes = new Uint8Array(words.buffer);
  if (bytes.length === 4) return bytes.join(".");
  const groups = bytes.toHex().match(/.{4}/g)!;
  return new URL(`http://[${groups.join(":")}]`).hostname.slice(1, -1);
}
