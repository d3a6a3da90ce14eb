/**
 * Reads DER, the encoding of certificates. The functions that parse throw a `SyntaxError` on
 * malformed input, including a length that is not in its shortest form.
 */

import { NO_BYTES } from "../../../runtime/bytes.ts";

export const BOOLEAN = 0x01;
export const INTEGER = 0x02;
export const BIT_STRING = 0x03;
export const OCTET_STRING = 0x04;
export const OID = 0x06;
export const SEQUENCE = 0x30;
export const SET = 0x31;
/** Combine `OPTIONAL` with a tag to tell `fieldsOf` that the field may be absent. */
export const OPTIONAL = 0x100;

export interface Element {
  readonly tag: number;
  readonly content: Uint8Array;
  /** The whole element: tag, length and content. */
  readonly whole: Uint8Array;
}

export function expect(condition: unknown): asserts condition {
  if (!condition) throw new SyntaxError("Cannot read a certificate: it is malformed");
}

/** Splits `bytes` into consecutive elements. The content of each must be shorter than 64 KiB. */
export function elementsOf(bytes: Uint8Array): Element[] {
  const elements: Element[] = [];
  for (let at = 0; at < bytes.length;) {
    const [tag, first, second, third] = bytes.subarray(at, at + 4);
    const [header, length, least] = first === 0x82
      ? [4, second << 8 | third, 0x100]
      : first === 0x81
      ? [3, second, 0x80]
      : [2, first < 0x80 ? first : NaN, 0];
    expect(length >= least && at + header + length <= bytes.length);
    const whole = bytes.subarray(at, at += header + length);
    // In an OID, a byte with its high bit set must be followed by another byte, so the last byte
    // must have that bit clear.
    expect(tag !== OID || bytes[at - 1] < 0x80);
    elements.push({ tag, content: whole.subarray(header), whole });
  }
  return elements;
}

/**
 * Reads `bytes` as one field (an element) for each of `tags`, in order, and returns the content of
 * each field. An `OPTIONAL` field that is absent is returned as an empty array.
 */
export function fieldsOf(bytes: Uint8Array, ...tags: number[]): Uint8Array[] {
  const elements = elementsOf(bytes);
  const fields = tags.map((tag) => {
    const field = elements[0]?.tag === (tag & ~OPTIONAL) ? elements.shift() : undefined;
    expect(tag & OPTIONAL ? field?.content.length !== 0 : field);
    return field?.content ?? NO_BYTES;
  });
  expect(elements.length === 0);
  return fields;
}

/** Returns the content of `bytes`, which must be exactly one element with this tag. */
export function contentOf(bytes: Uint8Array, tag: number): Uint8Array {
  return fieldsOf(bytes, tag)[0];
}

/** Returns the content of each element in `bytes`. All must have this tag. */
export function listOf(bytes: Uint8Array, tag: number): Uint8Array[] {
  return elementsOf(bytes).map(({ whole }) => contentOf(whole, tag));
}

export function isTrue(boolean: Uint8Array): boolean {
  expect(["", "00", "ff"].includes(boolean.toHex()));
  return boolean[0] === 0xff;
}

/** Returns the bytes of a bit string that has no unused bits, such as a key or a signature. */
export function bytesOf(bitString: Uint8Array): Uint8Array {
  expect(bitString[0] === 0);
  return bitString.subarray(1);
}

/**
 * Decodes each byte as the character with the same code. `TextDecoder` cannot do this: its "latin1"
 * is Windows-1252, which maps most bytes in the range 0x80-0x9f to other characters.
 */
export function latin1(bytes: Uint8Array): string {
  return bytes.reduce((text, byte) => text + String.fromCharCode(byte), "");
}
