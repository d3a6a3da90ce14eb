import type { Address } from "../runtime/address.ts";
import { type Libc, MSG_DONTWAIT } from "./libc.ts";
import { Destination } from "./sockaddr.ts";

const [SOL_SOCKET, IPPROTO_TCP] = [1, 6];

/** The `level` and `optname` arguments of `getsockopt` and `setsockopt` for each option. */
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

/**
 * The indexes of `SK_MEMINFO_WMEM_ALLOC` and `SK_MEMINFO_DROPS` in the value of `SO_MEMINFO`,
 * which is an array of 32-bit words. No option is read beyond the index `DROPS`, so the buffer
 * `words` ends there.
 */
const [UNREAD, DROPS] = [2, 8];

const words = new Uint32Array(DROPS + 1);
const size = new Uint32Array(1);

/**
 * Returns an option's value as 32-bit words, or `null` if `getsockopt` fails. The array is shared,
 * so the next call overwrites it.
 */
export function readOption(libc: Libc, descriptor: number, option: Option): Uint32Array | null {
  const [level, name] = OPTIONS[option];
  size[0] = words.byteLength;
  return libc.symbols.getsockopt(descriptor, level, name, words, size) === 0 ? words : null;
}

/**
 * The file descriptor of one of Deno's sockets. Deno owns the descriptor. Once the socket is
 * closed, the kernel reuses the number for another file, so only `release` may be called then.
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

  /**
   * The number of incoming datagrams that the kernel has dropped, modulo 2³², or `null` if the
   * count cannot be read.
   */
  get drops(): number | null {
    return readOption(this.libc, this.descriptor, "SO_MEMINFO")?.[DROPS] ?? null;
  }

  /**
   * The bytes of kernel memory that sent datagrams occupy. On a Unix socket, a datagram counts
   * until its recipient reads it.
   */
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

  /**
   * Sends a datagram without blocking. Returns 0 on success and `errno` on failure. Returns -1 if
   * nothing was sent and there is no `errno` to report, as when `address` has a host name. The send
   * must then be left to Deno.
   */
  send(bytes: Uint8Array, address: Address): number {
    if (!this.#destination.set(address)) return -1;
    const { name, length } = this.#destination;
    const { symbols, errno } = this.libc;
    // `size` is passed as 32 bits, so a huge value could wrap around and send part of `bytes`. No
    // kernel accepts a datagram of 1 GiB, so capping `size` there makes such a send fail.
    const size = Math.min(bytes.length, 2 ** 30);
    const sent = symbols.sendto(this.descriptor, bytes as never, size, MSG_DONTWAIT, name, length);
    return sent < 0 ? errno[0] || -1 : 0;
  }

  /** Closes `libc`, the dynamically loaded C library. The descriptor is left for Deno to close. */
  release(): void {
    this.libc.close();
  }
}
