/** The members whose Python spelling differs. One that is spelled that way would never be used. */
const MEMBERS = `
  activeChildren addressFamily allowReuseAddress allowReusePort bindAndActivate blockOnClose
  childPermissions clientAddress closeRequest closeTimeout collectChildren daemonThreads
  disableNagleAlgorithm finishRequest getRequest handleError handleRequest handleTimeout maxChildren
  maxConcurrency maxPacketSize maxReadSize maxRequestsPerChild maxThreads pollInterval
  processRequest requestQueueSize serveForever serverActivate serverAddress serverBind serverClose
  serviceActions shutdownRequest socketType verifyRequest`.trim().split(/\s+/);

const SPELLINGS = new Map(
  MEMBERS.map((name) => [name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`), name]),
);

// Python's mix-in has this hook for what happens around the handler in its thread.
SPELLINGS.set("process_request_thread", "finishRequest");

/** Throws if `target` has or inherits a member spelled the Python way. */
export function checkSpelling(target: object, owner: string): void {
  for (const [python, ours] of SPELLINGS) {
    if (python in target) {
      throw new TypeError(`Cannot use "${python}" in ${owner}: it is spelled "${ours}" here`);
    }
  }
}

/** Throws unless `options` is an object that holds only `known` keys. */
export function checkOptions(options: object, known: string[], owner: string): void {
  checkSpelling(options, `the options of ${owner}`);
  const unknown = Object.keys(options).find((key) => !known.includes(key));
  if (unknown === undefined) return;
  throw new TypeError(
    `Cannot use the option "${unknown}": ${owner} takes only ${known.toSorted().join(", ")}`,
  );
}
