/** The lines of a file, however an editor saved it, and the way to tell of trouble with one. */
import { Buffer } from "node:buffer";

/** A file of the wrong kind is doubtful on every line, and the first few say it all. */
const MAX_WARNINGS = 10;
const MIXED = "the file is UTF-16, with plain text added to it; save all of it as UTF-8";

export class ListFile {
  /** As they stand, less their endings. Methods take an index into these. */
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

  /** What there was to warn of, once the file has been read to its end. */
  get warnings(): string[] {
    const unreported = this.#warnedLines - this.#warnings.length;
    const rest = `"${this.#path}" has ${unreported} more doubtful ${
      unreported > 1 ? "lines" : "line"
    }`;
    return unreported > 0 ? [...this.#warnings, rest] : this.#warnings;
  }

  /** A line less its padding and its comment. */
  entry(index: number): string {
    return withoutComment(this.lines[index]);
  }

  /** One warning is enough for a line, which may stand for many hosts. */
  warn(index: number, cause: string): void {
    if (index === this.#lastWarnedLine) return;
    this.#lastWarnedLine = index;
    if (++this.#warnedLines > MAX_WARNINGS) return;
    this.#warnings.push(`"${this.#path}", line ${index + 1}: ${cause}`);
  }

  refuse(index: number, cause: string): never {
    throw new Error(`Cannot read "${this.#path}", line ${index + 1}: ${cause}`);
  }

  /** `echo web-3 >> hosts` adds bytes that, taken in pairs, are mostly Chinese characters. */
  #checkUtf16(bytes: Uint8Array, bigEndian: boolean): void {
    const end = Buffer.from(bytes.subarray(-3)).toString("latin1");
    if (bytes.length % 2 === 1 || /[ -~][ -~\r]\n/.test(end)) {
      const index = this.lines.findIndex((line) => looksPlain(line, bigEndian));
      this.refuse(index < 0 ? this.lines.length - 1 : index, MIXED);
    }
    this.lines.forEach((line, index) => {
      if (looksPlain(line, bigEndian)) this.warn(index, `it looks as if ${MIXED}`);
    });
  }
}

export function withoutComment(text: string): string {
  return (text.includes("#") ? text.replace(/(^|\s)#.*/s, "") : text).trim();
}

/** Whether a line of UTF-16 has bytes that would also do as a part of a name, or as a line end. */
function looksPlain(line: string, bigEndian: boolean): boolean {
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

/** UTF-16 shows by its byte-order mark, or else by the zero byte of a first ASCII character. */
function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || second === 0) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || first === 0) return "utf-16be";
  return "utf-8";
}

/** Text that did not survive decoding, as the cause of a refusal. */
export function encodingFault(text: string): string | undefined {
  if (text.includes("\uFFFD")) return "it is not UTF-8; save the file as UTF-8";
  if (text.includes("\0")) return "a part of the file seems to be UTF-16; save all of it as UTF-8";
}
