import type { Address } from "../runtime/address.ts";
import { type Libc, MSG_DONTWAIT } from "./libc.ts";
import { Destination } from "./sockaddr.ts";

const [SOL_SOCKET, IPPROTO_TCP] = [1, 6];

/** Each option's level and number. */
const OPTIONS = {
  SO_TYPE: [SOL_SOCKET, 3],
  SO_SNDBUF: [SOL_SOCKET, 7],
  SO_RCVBUF: [SOL_SOCKET, 8],
  SO_KEEPALIVE: [SOL_SOCKET, 9],
  SO_ACCEPTCONN: [SOL_SOCKET, 30],
  SO_MEMINFO: [SOL_SOCKET, 55],
  SO_COOKIE: [SOL_SOCKET, 57],
  TCP_KEEPIDLE: [IPPROTO_TCP, 4],
  TCP_KEEPINTVL: [IPPROTO_TCP, 5],
  TCP_KEEPCNT: [IPPROTO_TCP, 6],
} as const;

type Option = keyof typeof OPTIONS;

/** Places among the numbers of `SO_MEMINFO`, the longest of the options. */
const [UNREAD, DROPS] = [2, 8];

const words = new Uint32Array(DROPS + 1);
const size = new Uint32Array(1);

/** Gives an option as 32-bit numbers, which the next call overwrites, or `null` if it has none. */
export function readOption(libc: Libc, descriptor: number, option: Option): Uint32Array | null {
  const [level, name] = OPTIONS[option];
  size[0] = words.byteLength;
  return libc.symbols.getsockopt(descriptor, level, name, words, size) === 0 ? words : null;
}

/**
 * The descriptor behind one of Deno's sockets. Deno owns it, and the kernel gives its number to the
 * next file, so nothing here may be called once that socket is closed.
 */
export class RawSocket {
  readonly libc: Libc;
  readonly descriptor: number;

  readonly #destination: Destination;

  constructor(libc: Libc, descriptor: number) {
    this.libc = libc;
    this.descriptor = descriptor;
    this.#destination = new Destination(libc);
  }

  /** The datagrams that the kernel has thrown away, modulo 2³². */
  get drops(): number | null {
    return readOption(this.libc, this.descriptor, "SO_MEMINFO")?.[DROPS] ?? null;
  }

  /** The kernel memory of what was sent and, on a Unix socket, has not been read yet. */
  get unread(): number {
    return readOption(this.libc, this.descriptor, "SO_MEMINFO")?.[UNREAD] ?? 0;
  }

  get(option: Option): number {
    return readOption(this.libc, this.descriptor, option)?.[0] ?? 0;
  }

  set(option: Option, value: number): void {
    const [level, name] = OPTIONS[option];
    words[0] = value;
    if (this.libc.symbols.setsockopt(this.descriptor, level, name, words, 4) === 0) return;
    throw new Error(`the kernel refuses ${value} as ${option} (os error ${this.libc.errno[0]})`);
  }

  /** Never waits. Gives 0, or the `errno`, or -1 for an address that only Deno can deal with. */
  send(bytes: Uint8Array, address: Address): number {
    if (!this.#destination.set(address)) return -1;
    const { name, length } = this.#destination;
    const { symbols, errno } = this.libc;
    // No kernel takes this much, so a longer array fails as it should, and is not sent in part.
    const size = Math.min(bytes.length, 2 ** 30);
    const sent = symbols.sendto(this.descriptor, bytes as never, size, MSG_DONTWAIT, name, length);
    return sent < 0 ? errno[0] || -1 : 0;
  }

  /** Lets go of the library. The descriptor is Deno's to close. */
  release(): void {
    this.libc.close();
  }
}
