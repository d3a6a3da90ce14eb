/**
 * The hooks and settings that no program can have used for its own ends, as they were always here.
 * The list is closed: a later name may be taken, also in its Python spelling.
 */
export const RESERVED: readonly string[] = `
  activeChildren addressFamily allowReuseAddress allowReusePort bindAndActivate blockOnClose
  childPermissions clientAddress closeRequest closeTimeout collectChildren daemonThreads
  disableNagleAlgorithm finishRequest getRequest handleError handleRequest handleTimeout logger
  maxChildren maxConcurrency maxPacketSize maxReadSize maxRequestsPerChild maxThreads pollInterval
  processRequest rbufsize requestQueueSize serveForever serverActivate serverAddress serverBind
  serverClose serviceActions shutdownRequest socketType timeout tls verifyRequest wbufsize`
  .trim().split(/\s+/);

/** Each of `names` that Python would spell otherwise, after that spelling. */
export function pythonSpellings(names: readonly string[]): [python: string, ours: string][] {
  return names.filter((name) => /[A-Z]/.test(name))
    .map((name) => [name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`), name]);
}

// Python's mix-in has this hook for what happens around the handler in its thread.
const REFUSED = [...pythonSpellings(RESERVED), ["process_request_thread", "finishRequest"]];

/** Throws if `target` has or inherits a member spelled the Python way. It would never be used. */
export function checkSpelling(target: object, owner: string, spellings = REFUSED): void {
  for (const [python, ours] of spellings) {
    if (python in target) {
      throw new TypeError(`Cannot use "${python}" in ${owner}: it is spelled "${ours}" here`);
    }
  }
}

/** Throws unless `options` is an object that holds only `known` keys. */
export function checkOptions(options: object, known: string[], owner: string): void {
  checkSpelling(options, `the options of ${owner}`, [...REFUSED, ...pythonSpellings(known)]);
  const unknown = Object.keys(options).find((key) => !known.includes(key));
  if (unknown === undefined) return;
  throw new TypeError(
    `Cannot use the option "${unknown}": ${owner} takes only ${known.toSorted().join(", ")}`,
  );
}
