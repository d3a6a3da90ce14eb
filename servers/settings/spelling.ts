import { show } from "../runtime/rules.ts";

/**
 * The hooks and settings that no program can have used for its own ends, as they were always here.
 * The lists are closed: a later name may be taken, also in its Python spelling.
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

export const RESERVED: readonly string[] = [...SERVER_NAMES, ...HANDLER_NAMES];

/** Pairs of a name as Python spells it, and as it is spelled here. */
export type Spellings = [python: string, ours: string][];

/** Each of `names` that Python would spell otherwise, after that spelling. */
export function pythonSpellings(names: readonly string[]): Spellings {
  return names.filter((name) => /[A-Z]/.test(name))
    .map((name) => [name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`), name]);
}

export const SERVER_SPELLINGS: Spellings = [
  ...pythonSpellings(SERVER_NAMES),
  // Python's mix-in has this hook for what happens around the handler in its thread.
  ["process_request_thread", "finishRequest"],
];
export const HANDLER_SPELLINGS: Spellings = pythonSpellings(HANDLER_NAMES);

/** Throws if `target` has or inherits a member spelled the Python way. It would never be used. */
export function checkSpelling(target: object, owner: string, spellings: Spellings): void {
  for (const [python, ours] of spellings) {
    if (python in target) {
      throw new TypeError(`Cannot use "${python}" in ${owner}: it is spelled "${ours}" here`);
    }
  }
}

/** Throws unless `options` is an object that holds only `known` keys. */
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
