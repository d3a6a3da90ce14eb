/**
 * Finds a socket's file descriptor, which Deno does not expose, by scanning the process's
 * descriptors.
 */

import { unmap } from "../runtime/address.ts";
import { ENOTSOCK, type Libc, openLibc } from "./libc.ts";
import { RawSocket, readOption } from "./raw_socket.ts";
import { readAddress, SOCKADDR_SIZE } from "./sockaddr.ts";

/**
 * The scan for a new socket stops after this many unused descriptors in a row. The kernel assigns
 * the lowest unused number, so a new socket cannot lie beyond such a gap.
 */
const LONGEST_GAP = 256;
/**
 * The same limit as `LONGEST_GAP`, for a socket that was opened earlier. It is much larger because
 * the descriptors below that socket's may have been closed since.
 */
const LONGEST_OLD_GAP = 65_536;
/**
 * How many times to open a socket whose descriptor is required. When Workers bind a shared address
 * at the same moment, each sees several new sockets there, cannot identify its own, and retries.
 */
const ATTEMPTS = 8;
const SOCK_DGRAM = 2;

/**
 * Calls `open` to create a datagram socket or a TCP listener. Returns the socket, and a `RawSocket`
 * if its descriptor can be found. `neededFor` names a setting that requires the descriptor. If it
 * is given and the descriptor cannot be found, this function throws and leaves nothing open.
 */
export function openWithDescriptor<T extends Deno.Listener | Deno.DatagramConn>(
  open: () => T,
  neededFor?: string,
): [socket: T, raw?: RawSocket] {
  const libc = openLibc(neededFor);
  if (!libc) return [open()];
  let raw: RawSocket | undefined;
  try {
    for (let attempt = 1;; attempt++) {
      const before = listSockets(libc);
      const socket = open();
      const found = [...listSockets(libc)]
        .filter(([cookie, number]) =>
          !before.has(cookie) && isAt(libc, number, unmap(socket.addr))
        );
      if (found.length === 1) return [socket, raw = new RawSocket(libc, found[0][1])];
      if (!neededFor) return [socket];
      socket.close();
      if (attempt < ATTEMPTS) continue;
      throw new Deno.errors.NotSupported(`${neededFor} needs a descriptor that cannot be found`);
    }
  } finally {
    if (!raw) libc.close();
  }
}

/**
 * Returns the descriptor of the listener or datagram socket that is bound to `address`. Throws
 * unless exactly one is found.
 */
export function findDescriptor(address: Deno.Addr): number {
  const libc = openLibc();
  const found = libc
    ? [...listSockets(libc, LONGEST_OLD_GAP).values()].filter((n) => isAt(libc, n, unmap(address)))
    : [];
  libc?.close();
  if (found.length === 1) return found[0];
  throw new Deno.errors.NotSupported(
    "Cannot find the socket's descriptor: that takes Linux, --allow-ffi, and one socket at the " +
      "address. To wait for several servers, use select()",
  );
}

/**
 * Maps the `SO_COOKIE` of each of the process's sockets to its descriptor. Unlike a descriptor, a
 * cookie is never reused.
 */
function listSockets(libc: Libc, longestGap = LONGEST_GAP): Map<number, number> {
  const sockets = new Map<number, number>();
  for (let descriptor = 0, gap = 0; gap < longestGap; descriptor++) {
    const cookie = readOption(libc, descriptor, "SO_COOKIE");
    if (cookie) sockets.set(cookie[0] + cookie[1] * 2 ** 32, descriptor);
    // `ENOTSOCK` means an open file that is not a socket. Any other error counts as an unused
    // descriptor, so that the loop also ends in a sandbox that refuses `getsockopt`.
    gap = cookie || libc.errno[0] === ENOTSOCK ? 0 : gap + 1;
  }
  return sockets;
}

function isAt(libc: Libc, descriptor: number, address: Deno.Addr): boolean {
  const ofItsKind = address.transport === "tcp" || address.transport === "unix"
    ? readOption(libc, descriptor, "SO_ACCEPTCONN")?.[0] === 1
    : readOption(libc, descriptor, "SO_TYPE")?.[0] === SOCK_DGRAM;
  const name = new Uint8Array(SOCKADDR_SIZE);
  const length = Uint32Array.of(name.length);
  if (!ofItsKind || libc.symbols.getsockname(descriptor, name, length) !== 0) return false;
  try {
    const own = readAddress(name, length[0]);
    return ["hostname", "port", "path"].every((key) => Object(own)[key] === Object(address)[key]);
  } catch {
    return false; // The path is not valid UTF-8, so this is some other socket.
  }
}
