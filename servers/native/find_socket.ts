/** Deno shows no socket's descriptor, so it is searched for among those of the process. */

import { unmap } from "../runtime/address.ts";
import { ENOTSOCK, type Libc, openLibc } from "./libc.ts";
import { RawSocket, readOption } from "./raw_socket.ts";
import { readAddress, SOCKADDR_SIZE } from "./sockaddr.ts";

/** A new descriptor is the lowest that is free, so none lies beyond a long run of free ones. */
const LONGEST_GAP = 256;
/** An old descriptor may, since those below it can have been closed. */
const LONGEST_OLD_GAP = 65_536;
/** Workers that bind one shared address at the same instant each see two new sockets there. */
const ATTEMPTS = 8;
const SOCK_DGRAM = 2;

interface Opened {
  readonly addr: Deno.Addr;
  close(): void;
}

/**
 * Calls `open` for a datagram socket or a TCP listener, and gives it with its descriptor if that
 * can be had. If it cannot, and is `neededFor` a setting, this throws and leaves nothing open.
 */
export function openWithDescriptor<T extends Opened>(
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

/** The descriptor of the one socket that is bound to `address`. */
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

/** The process's sockets, each by a number that the kernel never gives to another. */
function listSockets(libc: Libc, longestGap = LONGEST_GAP): Map<number, number> {
  const sockets = new Map<number, number>();
  for (let descriptor = 0, gap = 0; gap < longestGap; descriptor++) {
    const cookie = readOption(libc, descriptor, "SO_COOKIE");
    if (cookie) sockets.set(cookie[0] + cookie[1] * 2 ** 32, descriptor);
    // Any other failure counts as free, or a sandbox that refuses the call would never end this.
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
    return false; // Another thread's socket, with a name that is no text.
  }
}
