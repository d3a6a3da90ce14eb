import { show } from "../runtime/rules.ts";

/**
 * The overridable methods and the settings that servers have always had, so no user's subclass can
 * be using these names for another purpose. Do not add to this list or to `HANDLER_NAMES`. A listed
 * name becomes `RESERVED` and its Python spelling becomes an error, which would break an existing
 * subclass that uses either spelling for a member of its own.
 */
const SERVER_NAMES = `
  activeChildren addressFamily allowReuseAddress allowReusePort bindAndActivate blockOnClose
  childPermissions closeRequest closeTimeout collectChildren daemonThreads finishRequest getRequest
  handleError handleRequest handleTimeout logger maxChildren maxConcurrency maxPacketSize
  maxRequestsPerChild maxThreads pollInterval processRequest requestQueueSize serveForever
  serverActivate serverAddress serverBind serverClose serviceActions shutdownRequest socketType
  timeout tls verifyRequest`.trim().split(/\s+/);
const HANDLER_NAMES =
  "clientAddress disableNagleAlgorithm maxReadSize rbufsize socketType timeout wbufsize".split(" ");

/**
 * The names that a user's subclass cannot take for another purpose. If a setting's name is in this
 * list, a subclass's method of that name is taken as the setting's value, and is validated as such.
 * A method that has the name of any other setting is left alone, because the subclass may have been
 * written before that setting existed.
 */
export const RESERVED: readonly string[] = [...SERVER_NAMES, ...HANDLER_NAMES];

/** Pairs of a name's Python spelling (snake_case) and its spelling in this library (camelCase). */
export type Spellings = [python: string, ours: string][];

/** Returns a `[python, ours]` pair for each of `names` that is spelled differently in Python. */
export function pythonSpellings(names: readonly string[]): Spellings {
  return names.filter((name) => /[A-Z]/.test(name))
    .map((name) => [name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`), name]);
}

export const SERVER_SPELLINGS: Spellings = [
  ...pythonSpellings(SERVER_NAMES),
  // Python's `ThreadingMixIn` has this hook for code that runs around the handler in its thread.
  // The nearest equivalent in this library is `finishRequest`.
  ["process_request_thread", "finishRequest"],
];
export const HANDLER_SPELLINGS: Spellings = pythonSpellings(HANDLER_NAMES);

/**
 * Throws if `target` has or inherits a member with a Python spelling, which the library would
 * otherwise silently ignore.
 */
export function checkSpelling(target: object, owner: string, spellings: Spellings): void {
  for (const [python, ours] of spellings) {
    if (python in target) {
      throw new TypeError(`Cannot use "${python}" in ${owner}: it is spelled "${ours}" here`);
    }
  }
}

/**
 * Throws unless `options` is an object that holds only `known` keys. An `AbortSignal` is refused
 * too: it has no keys, so a signal passed in place of `{ signal }` would otherwise be ignored.
 */
export function checkOptions(options: object, known: string[], owner: string): void {
  if (typeof options !== "object" || options === null || options instanceof AbortSignal) {
    throw new TypeError(`Cannot use ${show(options)} as options: pass { ${known.join(", ")} }`);
  }
  checkSpelling(options, `the options of ${owner}`, pythonSpellings(known));
  const unknown = Object.keys(options).find((key) => !known.includes(key));
  if (unknown === undefined) return;
  throw new TypeError(
    `Cannot use the option "${unknown}": ${owner} takes only ${known.toSorted().join(", ")}`,
  );
}
