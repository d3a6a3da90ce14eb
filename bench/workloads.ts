/** What the benchmark runs, and the ratios that the library is held to. */

export interface Workload {
  /** The name to give on the command line. */
  key: string;
  title: string;
  /** The load generator's mode, then its arguments after the port and the seconds. */
  load: [mode: string, ...args: number[]];
  unit: string;
  /** The seconds of one round, where 1 would hold too few requests. */
  seconds?: number;
  /** How many rounds count, if not 5. Many short ones cancel more of the machine's drift. */
  rounds?: number;
  /** The command of each server, by its name. */
  servers: Record<string, string[]>;
  /** The first server is to be at least `ratio` times as fast as the second. */
  targets: [ours: string, peer: string, ratio: number][];
}

function script(name: string): string {
  return `${import.meta.dirname}/servers/${name}`;
}

const DENO = [Deno.execPath(), "run", "-A", "--unstable-net"];

export function ours(server: string, handler: string, options: object = {}): string[] {
  return [...DENO, script("ours.ts"), server, handler, JSON.stringify(options)];
}

/** A UDP echo server of that mode with FFI, and the same without. */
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
  ...javascriptPeers("lines"),
  "CPython threading": cpython("threading"),
  "CPython asyncio": cpython("asyncio"),
};

const FORKING_SERVERS = {
  "Forking": ours("ForkingTCPServer", "Lines"),
  "CPython forking": cpython("forking"),
};

const DATAGRAM_ROUNDS = { unit: "datagrams/s", seconds: 0.2, rounds: 21 };

const UDP_SERVERS = {
  ...onBothPaths(""),
  "bare Deno, copying": [...DENO, script("bare_deno.ts"), "udp", "copy"],
  ...javascriptPeers("udp"),
  "CPython": cpython("udp"),
};

export const WORKLOADS: Workload[] = [{
  key: "lines",
  title: "32 connections, one 32-byte line in flight on each",
  load: ["lines", 32, 1],
  unit: "lines/s",
  servers: LINE_SERVERS,
  targets: [
    ["Async", "bare Deno", 0.85],
    ["Async", "Node", 1.5],
    ["Async", "CPython threading", 2.8],
    ["Threading", "CPython threading", 1.5],
  ],
}, {
  key: "pipelined",
  title: "32 connections, 32 lines pipelined on each",
  load: ["lines", 32, 32],
  unit: "lines/s",
  servers: LINE_SERVERS,
  targets: [["Async", "Node", 8]],
}, {
  key: "churn",
  title: "A new connection per line, 32 at a time",
  load: ["churn", 32],
  unit: "connections/s",
  servers: LINE_SERVERS,
  targets: [["Async", "bare Deno", 0.85], ["Async", "CPython threading", 4]],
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
  targets: [["Async", "bare Deno", 0.9]],
}, {
  key: "udp",
  title: "UDP echo, 32 datagrams in flight",
  load: ["udp", 32],
  ...DATAGRAM_ROUNDS,
  servers: UDP_SERVERS,
  targets: [
    ["UDPServer, native", "bare Deno", 1.8],
    ["UDPServer, native", "CPython", 2],
    ["UDPServer, native", "Bun", 0.85],
    ["UDPServer, portable", "bare Deno", 0.85],
    ["UDPServer, portable", "CPython", 1.1],
  ],
}, {
  key: "udp-modes",
  title: "UDP echo in the concurrent modes, 32 datagrams in flight",
  load: ["udp", 32],
  ...DATAGRAM_ROUNDS,
  servers: { ...onBothPaths("Async"), ...onBothPaths("Threading") },
  targets: [["ThreadingUDPServer, portable", "AsyncUDPServer, portable", 0.7]],
}, {
  key: "udp-lone",
  title: "UDP echo, one datagram in flight",
  load: ["udp", 1],
  ...DATAGRAM_ROUNDS,
  servers: UDP_SERVERS,
  targets: [],
}, {
  key: "compute",
  title: "A CPU-bound handler, 4 connections",
  load: ["lines", 4, 1],
  unit: "lines/s",
  servers: {
    "Async": ours("AsyncTCPServer", "Compute"),
    "Threading": ours("ThreadingTCPServer", "Compute"),
    "Prefork": ours("ForkingTCPServer", "Compute", PREFORK),
  },
  targets: [["Threading", "Async", 1.8], ["Prefork", "Async", 1.8]],
}, {
  key: "forking",
  title: "A new connection per line, 4 at a time, in child processes",
  load: ["churn", 4],
  unit: "connections/s",
  seconds: 2,
  servers: { "Prefork": ours("ForkingTCPServer", "Lines", PREFORK), ...FORKING_SERVERS },
  targets: [["Prefork", "CPython forking", 10]],
}, {
  key: "paced",
  title: "One request every 200 ms, a fresh child each (the ratio is of median latency)",
  load: ["paced", 200],
  unit: "connections/s",
  seconds: 2,
  servers: FORKING_SERVERS,
  targets: [["Forking", "CPython forking", 1]],
}];
