/** Reads a text file as lines, in UTF-8 or UTF-16, and reports problems by line number. */
import { Buffer } from "node:buffer";

/** A file in the wrong format causes a warning on every line, so only this many are kept. */
const MAX_WARNINGS = 10;
const MIXED = "the file is UTF-16, with plain text added to it; save all of it as UTF-8";

export class ListFile {
  /** The lines, without their line endings. The methods' `index` refers to this array. */
  readonly lines: string[];
  readonly #path: string;
  readonly #warnings: string[] = [];
  #warnedLines = 0;
  #lastWarnedLine = -1;

  constructor(path: string) {
    this.#path = path;
    const bytes = readBytes(path);
    const encoding = encodingOf(bytes);
    this.lines = new TextDecoder(encoding).decode(bytes).split(/\r\n|\r|\n/);
    if (encoding !== "utf-8") this.#checkUtf16(bytes, encoding === "utf-16be");
  }

  /** The warnings so far, and a count of any that were omitted. */
  get warnings(): string[] {
    const unreported = this.#warnedLines - this.#warnings.length;
    const rest = `"${this.#path}" has ${unreported} more doubtful ${
      unreported > 1 ? "lines" : "line"
    }`;
    return unreported > 0 ? [...this.#warnings, rest] : this.#warnings;
  }

  /** Returns line `index` without its `#` comment and surrounding whitespace. */
  entry(index: number): string {
    return withoutComment(this.lines[index]);
  }

  /**
   * Records a warning about line `index`, unless the previous warning was about that line too. In a
   * list of hosts, one line can be a range such as `web-[1:99]`, which could otherwise cause a
   * warning for each of its 99 hosts.
   */
  warn(index: number, cause: string): void {
    if (index === this.#lastWarnedLine) return;
    this.#lastWarnedLine = index;
    if (++this.#warnedLines > MAX_WARNINGS) return;
    this.#warnings.push(`"${this.#path}", line ${index + 1}: ${cause}`);
  }

  refuse(index: number, cause: string): never {
    throw new Error(`Cannot read "${this.#path}", line ${index + 1}: ${cause}`);
  }

  /**
   * Detects ASCII text that was appended to a UTF-16 file, as by `echo web-3 >> hosts`. The
   * appended bytes decode as mostly Chinese characters, and would otherwise pass as a name.
   */
  #checkUtf16(bytes: Uint8Array, bigEndian: boolean): void {
    const end = Buffer.from(bytes.subarray(-3)).toString("latin1");
    if (bytes.length % 2 === 1 || /[ -~][ -~\r]\n/.test(end)) {
      const index = this.lines.findIndex((line) => looksLikeAscii(line, bigEndian));
      this.refuse(index < 0 ? this.lines.length - 1 : index, MIXED);
    }
    this.lines.forEach((line, index) => {
      if (looksLikeAscii(line, bigEndian)) this.warn(index, `it looks as if ${MIXED}`);
    });
  }
}

export function withoutComment(text: string): string {
  return (text.includes("#") ? text.replace(/(^|\s)#.*/s, "") : text).trim();
}

/**
 * Whether a line that was decoded as UTF-16 seems to be ASCII text instead: it has characters
 * outside Latin-1, and its bytes, read as ASCII, look like part of a host name or end in a newline.
 */
function looksLikeAscii(line: string, bigEndian: boolean): boolean {
  if (!/[\u0100-\uffff]/.test(line)) return false;
  const bytes = Buffer.from(line, "utf16le");
  return /[\w.\r\n-]{4}|[^\0]\n$/.test((bigEndian ? bytes.swap16() : bytes).toString("latin1"));
}

function readBytes(path: string): Uint8Array {
  try {
    const bytes = Deno.readFileSync(path);
    if (Buffer.from(bytes.subarray(0, 4)).toString("latin1") !== "PK\x03\x04") return bytes;
    throw new Error("it is a workbook or an archive; export the list as CSV");
  } catch (cause) {
    const reason = cause instanceof Deno.errors.NotFound
      ? "there is no such file; check the path"
      : (cause as Error).message;
    throw new Error(`Cannot read "${path}": ${reason}`, { cause });
  }
}

/** Detects UTF-16 by its byte-order mark, or by the zero byte in an initial ASCII character. */
function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || second === 0) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || first === 0) return "utf-16be";
  return "utf-8";
}

/** Returns an explanation if `text` shows signs of having been decoded with the wrong encoding. */
export function encodingFault(text: string): string | undefined {
  if (text.includes("\uFFFD")) return "it is not UTF-8; save the file as UTF-8";
  if (text.includes("\0")) return "a part of the file seems to be UTF-16; save all of it as UTF-8";
}
