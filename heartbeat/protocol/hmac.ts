/**
 * HMAC-SHA-256 (RFC 2104, FIPS 180-4), written so that signing allocates nothing but its result.
 *
 * The built-in versions are too slow for a monitor that verifies 20,000 heartbeat packets a second.
 * `crypto.subtle` needs half a core, and `node:crypto` leaves native objects whose garbage
 * collection blocks the event loop for so long that packets are lost. The tests compare this
 * implementation with `node:crypto`.
 */

/** Returns the signature of `data`, or of its first `length` bytes, in lower-case hexadecimal. */
export type Signer = (data: Uint8Array, length?: number) => string;

/** The size of a SHA-256 block, in bytes. */
const BLOCK = 64;

// SHA-256's constants are the first 32 fractional bits of the square and cube roots of primes.
const PRIMES: number[] = [];
for (let n = 2; PRIMES.length < 64; n++) if (PRIMES.every((prime) => n % prime)) PRIMES.push(n);
const INITIAL = Int32Array.from(PRIMES.slice(0, 8), (prime) => Math.sqrt(prime) % 1 * 2 ** 32);
const ROUNDS = Int32Array.from(PRIMES, (prime) => Math.cbrt(prime) % 1 * 2 ** 32);

// All calls share these scratch buffers, which is safe because every function is synchronous.
const state = new Int32Array(8);
const words = new Int32Array(64);
const digest = new Uint8Array(32);
const digestWords = new DataView(digest.buffer);

function rotate(word: number, bits: number): number {
  return word >>> bits | word << 32 - bits;
}

/** Mixes the block in `words[0..15]` into `state`, and then clears those words. */
function compress(): void {
  for (let i = 16; i < 64; i++) {
    const x = words[i - 15], y = words[i - 2];
    words[i] = words[i - 16] + (rotate(x, 7) ^ rotate(x, 18) ^ x >>> 3) +
      words[i - 7] + (rotate(y, 17) ^ rotate(y, 19) ^ y >>> 10);
  }
  let a = state[0], b = state[1], c = state[2], d = state[3];
  let e = state[4], f = state[5], g = state[6], h = state[7];
  for (let i = 0; i < 64; i++) {
    const first = h + (rotate(e, 6) ^ rotate(e, 11) ^ rotate(e, 25)) + (e & f ^ ~e & g) +
        ROUNDS[i] + words[i] | 0;
    const second = (rotate(a, 2) ^ rotate(a, 13) ^ rotate(a, 22)) + (a & b ^ a & c ^ b & c) | 0;
    h = g, g = f, f = e, e = d + first | 0;
    d = c, c = b, b = a, a = first + second | 0;
  }
  state[0] += a, state[1] += b, state[2] += c, state[3] += d;
  state[4] += e, state[5] += f, state[6] += g, state[7] += h;
  for (let i = 0; i < 16; i++) words[i] = 0;
}

/**
 * Puts `byte`, which is at offset `position` in the message, into the current block. Compresses the
 * block if it is then full.
 */
function absorb(byte: number, position: number): void {
  words[position % BLOCK >> 2] |= byte << 24 - position % 4 * 8;
  if (position % BLOCK === BLOCK - 1) compress();
}

/**
 * Hashes the first `length` bytes of `data`, with the final padding, and leaves the digest in
 * `state`. Hashing resumes from the state `from`, which already covers `before` bytes that precede
 * `data` in the message.
 */
function hash(from: Int32Array, before: number, data: Uint8Array, length = data.length): void {
  for (let i = 0; i < state.length; i++) state[i] = from[i];
  let at = 0;
  for (; at + 4 <= length; at += 4) {
    words[at >> 2 & 15] = data[at] << 24 | data[at + 1] << 16 | data[at + 2] << 8 | data[at + 3];
    if (at % BLOCK === BLOCK - 4) compress();
  }
  for (; at < length; at++) absorb(data[at], at);
  absorb(0x80, length);
  // The bit length needs the last eight bytes of a block, so start a new block if they are used.
  if ((length + 1) % BLOCK > BLOCK - 8) compress();
  words[15] = (before + length) * 8;
  compress();
}

/**
 * Replaces the inner digest in `state` with HMAC's outer hash of that digest. `from` is the result
 * of `keyState` for the outer pad.
 */
function hashAgain(from: Int32Array): void {
  for (let i = 0; i < state.length; i++) words[i] = state[i], state[i] = from[i];
  absorb(0x80, digest.length);
  words[15] = (BLOCK + digest.length) * 8;
  compress();
}

function stateAsBytes(): Uint8Array {
  for (let i = 0; i < state.length; i++) digestWords.setInt32(4 * i, state[i]);
  return digest;
}

/**
 * Extends `key` with zeros to one block, XORs each byte with `pad`, and returns the hash state
 * after that block.
 */
function keyState(key: Uint8Array, pad: number): Int32Array {
  state.set(INITIAL);
  for (let i = 0; i < BLOCK; i++) absorb((key[i] ?? 0) ^ pad, i);
  return state.slice();
}

export function createSigner(key: string): Signer {
  let bytes: Uint8Array = new TextEncoder().encode(key);
  if (bytes.length > BLOCK) {
    hash(INITIAL, 0, bytes);
    bytes = stateAsBytes();
  }
  const [inner, outer] = [keyState(bytes, 0x36), keyState(bytes, 0x5c)];
  return (data, length) => {
    hash(inner, BLOCK, data, length);
    hashAgain(outer);
    return stateAsBytes().toHex();
  };
}
