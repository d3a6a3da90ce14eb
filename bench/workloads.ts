/** The workloads that the benchmark runs, and the targets that the library has to meet in each. */

export interface Workload {
  /** The name to give on the command line. */
  key: string;
  title: string;
  /** The load generator's mode, followed by the arguments that come after the port and duration. */
  load: [mode: string, ...args: number[]];
  unit: string;
  /**
   * The length of a round. Set it, and `rounds`, if the default of 0.2 s holds too few requests.
   */
  seconds?: number;
  rounds?: number;
  /** The command of each server, by its name. */
  servers: Record<string, string[]>;
  /**
   * The pairs of servers to compare, each as the ratio `ours / peer`. In a target, `speed` is the
   * lowest acceptable ratio of speed, and `cpu` the highest acceptable ratio of CPU time.
   */
  ratios: [ours: string, peer: string, target?: { speed?: number; cpu?: number }][];
}

function script(name: string): string {
  return `${import.meta.dirname}/servers/${name}`;
}

const DENO = [Deno.execPath(), "run", "-A", "--unstable-net"];

export function ours(server: string, handler: string, options: object = {}): string[] {
  return [...DENO, script("ours.ts"), server, handler, JSON.stringify(options)];
}

/**
 * Returns the commands for two UDP echo servers of `mode`: one that may use FFI, and one that may
 * not.
 */
function onBothPaths(mode: string): Record<string, string[]> {
  const name = `${mode}UDPServer`;
  const native = ours(name, "Packet");
  return {
    [`${name}, native`]: native,
    [`${name}, portable`]: native.map((word) => word === "-A" ? "-NR" : word),
  };
}

function cpython(mode: string): string[] {
  return ["python3", script("cpython.py"), mode];
}

export function javascriptPeers(mode: string): Record<string, string[]> {
  return {
    "bare Deno": [...DENO, script("bare_deno.ts"), mode],
    "Node": ["node", script("node.mjs"), mode],
    "Bun": ["bun", script("bun.mjs"), mode],
  };
}

const PREFORK = { maxRequestsPerChild: 1000 };

const LINE_SERVERS = {
  "Async": ours("AsyncTCPServer", "Lines"),
  "Threading": ours("ThreadingTCPServer", "Lines"),
  "Deno line loop": [...DENO, script("deno_lines.ts")],
  ...javascriptPeers("lines"),
  "CPython threading": cpython("threading"),
  "CPython asyncio": cpython("asyncio"),
};

const LINE_RATIOS: Workload["ratios"] = [
  ["Async", "Deno line loop", { speed: 0.9 }],
  ["Async", "bare Deno"],
  ["Async", "Bun"],
  ["Async", "Node"],
  ["Async", "CPython threading"],
  ["Threading", "CPython threading"],
];

const CORE_SERVERS = {
  "serveParallel": [...DENO, script("parallel.ts")],
  "Async": ours("AsyncTCPServer", "Work"),
  "Threading": ours("ThreadingTCPServer", "Work"),
  "Node cluster": ["node", script("node.mjs"), "cluster"],
};

const FORKING_SERVERS = {
  "Forking": ours("ForkingTCPServer", "Lines"),
  "CPython forking": cpython("forking"),
};

const UDP_SERVERS = {
  ...onBothPaths(""),
  ...javascriptPeers("udp"),
  "CPython": cpython("udp"),
};

export const WORKLOADS: Workload[] = [{
  key: "lines",
  title: "32 connections, one 32-byte line in flight on each",
  load: ["lines", 32, 1],
  unit: "lines/s",
  servers: LINE_SERVERS,
  ratios: LINE_RATIOS,
}, {
  key: "pipelined",
  title: "32 connections, 32 lines pipelined on each",
  load: ["lines", 32, 32],
  unit: "lines/s",
  servers: LINE_SERVERS,
  ratios: LINE_RATIOS,
}, {
  key: "churn",
  title: "A new connection per line, 32 at a time",
  load: ["churn", 32],
  unit: "connections/s",
  servers: LINE_SERVERS,
  ratios: LINE_RATIOS,
}, {
  key: "bulk",
  title: "Bulk echo through recv and sendall, 4 connections",
  load: ["bulk", 4],
  unit: "MiB/s",
  servers: {
    "Async": ours("AsyncTCPServer", "Bulk"),
    "bare Deno, copying": [...DENO, script("bare_deno.ts"), "bulk", "copy"],
    ...javascriptPeers("bulk"),
    "CPython threading": cpython("bulk"),
  },
  ratios: [
    ["Async", "bare Deno, copying", { speed: 0.9 }],
    ["Async", "bare Deno"],
    ["Async", "Bun"],
    ["Async", "Node"],
    ["Async", "CPython threading"],
  ],
}, {
  key: "cores",
  title: "About 60 µs of work for each line, 32 connections",
  load: ["lines", 32, 1],
  unit: "lines/s",
  servers: CORE_SERVERS,
  ratios: [
    ["serveParallel", "Async", { speed: 1.5, cpu: 1.15 }],
    ["serveParallel", "Node cluster", { speed: 1.3 }],
    ["Threading", "Async"],
  ],
}, {
  key: "cores-churn",
  title: "The same work, with a new connection per line",
  load: ["churn", 32],
  unit: "connections/s",
  servers: CORE_SERVERS,
  ratios: [
    ["serveParallel", "Async", { speed: 1.25 }],
    ["serveParallel", "Node cluster"],
    ["Threading", "Async"],
  ],
}, {
  key: "udp",
  title: "UDP echo, 32 datagrams in flight",
  load: ["udp", 32],
  unit: "datagrams/s",
  servers: UDP_SERVERS,
  ratios: [
    ["UDPServer, native", "Bun", { speed: 0.85 }],
    ["UDPServer, native", "bare Deno"],
    ["UDPServer, native", "CPython"],
    ["UDPServer, native", "UDPServer, portable"],
    ["UDPServer, portable", "bare Deno", { speed: 0.85 }],
    ["UDPServer, portable", "Bun"],
    ["UDPServer, portable", "CPython"],
  ],
}, {
  key: "udp-modes",
  title: "UDP echo in the concurrent modes, 32 datagrams in flight",
  load: ["udp", 32],
  unit: "datagrams/s",
  servers: {
    ...onBothPaths("Async"),
    ...onBothPaths("Threading"),
    "CPython threading": cpython("udp-threading"),
  },
  ratios: [["ThreadingUDPServer, portable", "CPython threading", { speed: 1.5 }]],
}, {
  key: "udp-lone",
  title: "UDP echo, one datagram in flight",
  load: ["udp", 1],
  unit: "datagrams/s",
  servers: UDP_SERVERS,
  ratios: [["UDPServer, portable", "bare Deno"]],
}, {
  key: "compute",
  title: "Milliseconds of work for each line, 4 connections",
  load: ["lines", 4, 1],
  unit: "lines/s",
  servers: {
    "Async": ours("AsyncTCPServer", "Compute"),
    "Threading": ours("ThreadingTCPServer", "Compute"),
    "Prefork": ours("ForkingTCPServer", "Compute", PREFORK),
  },
  ratios: [["Threading", "Async", { speed: 1.7 }], ["Prefork", "Async"]],
}, {
  key: "forking",
  title: "A new connection per line, 4 at a time, in child processes",
  load: ["churn", 4],
  unit: "connections/s",
  seconds: 1,
  rounds: 9,
  servers: { "Prefork": ours("ForkingTCPServer", "Lines", PREFORK), ...FORKING_SERVERS },
  ratios: [["Prefork", "CPython forking", { speed: 1 }], ["Forking", "CPython forking"]],
}, {
  key: "paced",
  title: "One request every 200 ms, a fresh child each (the ratio is of median latency)",
  load: ["paced", 200],
  unit: "connections/s",
  seconds: 1,
  rounds: 9,
  servers: FORKING_SERVERS,
  ratios: [["Forking", "CPython forking"]],
}];
