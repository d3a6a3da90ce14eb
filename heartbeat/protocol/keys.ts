/** The rules for signing keys, wherever they come from. */

/** As hexadecimal digits this is 128 bits. */
const MIN_KEY_LENGTH = 32;
/** A forged packet costs one HMAC for each key, and a rotation needs only two. */
export const MAX_KEYS = 8;

/**
 * Gives the text that signs. Hexadecimal digits mean the same in either case.
 *
 * @throws {RangeError} If the key is unfit. The message never holds the key.
 */
export function checkKey(key: string): string {
  if (!/^[!-~]*$/.test(key)) {
    throw new RangeError("a key is printable ASCII with no spaces");
  }
  if (key.length < MIN_KEY_LENGTH) {
    throw new RangeError(
      `the key has ${key.length} characters and needs ${MIN_KEY_LENGTH}; ` +
        "make one with `openssl rand -hex 32`",
    );
  }
  return /^[\da-f]+$/i.test(key) ? key.toLowerCase() : key;
}
