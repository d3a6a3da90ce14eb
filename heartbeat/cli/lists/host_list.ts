/** Gathers the hosts of a file, and judges each: plain, doubtful or impossible. */
import { isIP, isIPv4 } from "node:net";
import { canonicalName, isName, NAME_RULE } from "../../protocol/host_name.ts";
import { encodingFault, type ListFile } from "./list_file.ts";
import { parsePattern } from "./ranges.ts";

/** Begins as an IPv4 address does, and has no letter to make a name of it. */
const MEANT_AS_IPV4 = /^\d+\.\d+\.\d+[^\p{L}]*$/u;
/** Nearly every name, and so the one test that a long list mostly costs. */
const PLAIN = /^(?=.{1,253}$)[a-z][\w-]*(?:\.[\w-]+)*$/i;
const MAY_HOLD_ADDRESS = /\d\.\d+\.\d|:[\da-f]*:/i;
const ORDINARY = /^[\p{L}\p{N}_][\p{L}\p{M}\p{N}_-]*(\.[\p{L}\p{M}\p{N}_-]+)*\.?$/u;
/** A client may send any name, so these are only doubts. The first that matches is told. */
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

  /** Takes a host, or a pattern with ranges, that was found on the line `index`. */
  add(index: number, text: string): void {
    this.#compareAddresses(index, text);
    const pattern = text.includes("[") && parsePattern(text);
    if (!pattern) return this.#addOne(index, text);
    const tooMany = `${quote(text)} makes more than ${this.#maxHosts} hosts; raise --max-hosts`;
    if (pattern.size > this.#maxHosts) this.#file.refuse(index, tooMany);
    for (const name of pattern.names()) this.#addOne(index, name);
    if (this.hosts.size > this.#maxHosts) this.#file.refuse(index, tooMany);
  }

  /** Machines that share a name count as one host, which is up while any of them beats. */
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
      // A line that would do as a name never stops the monitor, whatever else is made of it.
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

/** The IP addresses on a line beside the host's `name`, in a form that can be compared. */
function addressesIn(line: string, name: string): string {
  const words = line.split(/[^\w.:]+/).filter((word) => word !== name && isIP(word));
  return words.map(canonicalName).sort().join();
}

function isPlain(name: string): boolean {
  return PLAIN.test(name) || isIPv4(name);
}

/** Whether `name` is taken with no warning. */
export function isOrdinaryName(name: string): boolean {
  return isPlain(name) || !suspicionAbout(name);
}

/** Short, and with whatever cannot be seen spelt out. */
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
  // Full-width letters and ligatures look like the plain ones, and are not.
  const isOrdinary = ORDINARY.test(name) && name.normalize("NFKD") === name.normalize("NFD");
  if (isOrdinary ? /[^\d.]/.test(name) : isIP(canonicalName(name))) return undefined;
  return SUSPICIOUS_PATTERNS.find(([pattern]) => pattern.test(name))?.[1] ??
    "it has characters that such a name seldom has";
}
