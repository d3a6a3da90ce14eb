/**
 * Collects the host names in a file, which may be a plain list or a table. A suspicious name causes
 * a warning. An invalid name either makes the whole file be refused, or is left out with a warning
 * (see `#addOne`).
 */
import { isIP, isIPv4 } from "node:net";
import { canonicalName, isName, NAME_RULE } from "../../protocol/host_name.ts";
import { encodingFault, type ListFile } from "./list_file.ts";
import { parsePattern } from "./ranges.ts";

/** Matches text that starts like an IPv4 address, and has no letter that would make it a name. */
const MEANT_AS_IPV4 = /^\d+\.\d+\.\d+[^\p{L}]*$/u;
/** The fast path: nearly every name matches this, and then needs no further check. */
const PLAIN = /^(?=.{1,253}$)[a-z][\w-]*(?:\.[\w-]+)*$/i;
const MAY_HOLD_ADDRESS = /\d\.\d+\.\d|:[\da-f]*:/i;
const ORDINARY = /^[\p{L}\p{N}_][\p{L}\p{M}\p{N}_-]*(\.[\p{L}\p{M}\p{N}_-]+)*\.?$/u;
/**
 * Patterns of names that are probably mistakes, each with its explanation. A match causes only a
 * warning, because a machine may send its heartbeats under almost any name, so an odd name can be
 * real. The first match is reported.
 */
const SUSPICIOUS_PATTERNS: [RegExp, string][] = [
  [/:\/\//, "it looks like a URL; give the host alone"],
  [/[,;|]/, 'it looks like a row or a list; give a table a header with "Name", or a host a line'],
  [/@/, "it seems to include a user; give the host alone"],
  [/:\d+$/, "it seems to include a port; give the host alone"],
  [/[[\]{}*?]/, "it looks like a pattern; only ranges such as [1:9], [01:20] and [a:f] are read"],
  [/=/, "it looks like a setting"],
  [/:$|^---/, "it looks like YAML, which is not read"],
  [/^[\d.]+$/, "it is only a number"],
];

export class HostList {
  readonly hosts = new Set<string>();
  readonly #file: ListFile;
  readonly #maxHosts: number;
  /** For each host, the first line that gave an address beside its name. */
  readonly #addressLines = new Map<string, number>();

  constructor(file: ListFile, maxHosts: number) {
    this.#file = file;
    this.#maxHosts = maxHosts;
  }

  /**
   * Adds the host `text`, which was found on line `index`. If `text` has ranges, as `web-[1:9]`
   * does, every name that they expand to is added.
   */
  add(index: number, text: string): void {
    this.#compareAddresses(index, text);
    const pattern = text.includes("[") && parsePattern(text);
    if (!pattern) return this.#addOne(index, text);
    const tooMany = `${quote(text)} makes more than ${this.#maxHosts} hosts; raise --max-hosts`;
    if (pattern.size > this.#maxHosts) this.#file.refuse(index, tooMany);
    for (const name of pattern.names()) this.#addOne(index, name);
    if (this.hosts.size > this.#maxHosts) this.#file.refuse(index, tooMany);
  }

  /**
   * Warns if `name` was listed before with another address. Machines that share a name count as one
   * host, so the heartbeats of one machine would hide the failure of the other.
   */
  #compareAddresses(index: number, name: string): void {
    const line = this.#file.lines[index];
    if (line.length === name.length || !MAY_HOLD_ADDRESS.test(line)) return;
    const addresses = addressesIn(line, name);
    if (!addresses) return;
    const host = canonicalName(name);
    const first = this.#addressLines.get(host);
    if (first === undefined) return void this.#addressLines.set(host, index);
    if (addressesIn(this.#file.lines[first], name) === addresses) return;
    this.#file.warn(
      index,
      `${quote(name)} is on line ${first + 1} too, with another address; ` +
        "the two count as one host, so give each machine a name of its own",
    );
  }

  #addOne(index: number, name: string): void {
    if (isPlain(name)) return void this.hosts.add(name);
    const fault = faultOf(name);
    if (fault) {
      // Refuse the file only if the whole line is invalid as a name too. In the table row
      // `192.0.2.256,web`, the host is invalid but the whole line is a valid name. A file of such
      // lines is valid as a plain list with one name per line, and must not be refused merely
      // because it was recognised as a table.
      if (faultOf(this.#file.entry(index))) this.#file.refuse(index, fault);
      return this.#file.warn(index, `it is left out, since ${fault}`);
    }
    const suspicion = suspicionAbout(name);
    if (suspicion) {
      this.#file.warn(index, `${quote(name)} is taken as a host's name, but ${suspicion}`);
    }
    this.hosts.add(name);
  }
}

/** Returns the IP addresses on `line`, other than `name`, as one string that can be compared. */
function addressesIn(line: string, name: string): string {
  const words = line.split(/[^\w.:]+/).filter((word) => word !== name && isIP(word));
  return words.map(canonicalName).sort().join();
}

function isPlain(name: string): boolean {
  return PLAIN.test(name) || isIPv4(name);
}

/** Whether `name`, which must be a valid name, is free of anything that looks like a mistake. */
export function isOrdinaryName(name: string): boolean {
  return isPlain(name) || !suspicionAbout(name);
}

/** Quotes `text` for a message. It is cut to 80 characters, and invisible ones are escaped. */
export function quote(text: string): string {
  return JSON.stringify(text.slice(0, 80))
    .replace(/(?! )[\p{C}\p{Z}]/gu, (unseen) => `\\u{${unseen.codePointAt(0)!.toString(16)}}`);
}

function faultOf(name: string): string | undefined {
  if (!isName(name)) {
    const encoding = encodingFault(name);
    if (encoding && !name.includes("\0")) return encoding;
    return `${quote(name)} is not one host: ${encoding ?? NAME_RULE}`;
  }
  if (MEANT_AS_IPV4.test(name) && !isIPv4(name)) {
    return `${quote(name)} is not an IPv4 address; give one with no port or mask`;
  }
}

function suspicionAbout(name: string): string | undefined {
  // The NFKD comparison detects full-width letters and ligatures, which look like ordinary letters
  // but make a different name.
  const isOrdinary = ORDINARY.test(name) && name.normalize("NFKD") === name.normalize("NFD");
  if (isOrdinary ? /[^\d.]/.test(name) : isIP(canonicalName(name))) return undefined;
  return SUSPICIOUS_PATTERNS.find(([pattern]) => pattern.test(name))?.[1] ??
    "it has characters that such a name seldom has";
}
