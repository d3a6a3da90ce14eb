/** The rules for signing keys, whether they come from a file or from an option. */

/** The fewest characters in a key. A hexadecimal key of this length has 128 bits. */
const MIN_KEY_LENGTH = 32;
/**
 * The most keys that a monitor accepts. The limit is low because a forged packet costs one HMAC for
 * each key, and rotating keys needs only two.
 */
export const MAX_KEYS = 8;

/**
 * Validates `key`, and returns the text to sign with. A hexadecimal key is lower-cased, so that its
 * case does not matter.
 *
 * @throws {RangeError} If the key is invalid. The message never includes the key.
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
