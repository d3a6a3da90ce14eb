/**
 * Compares the `tls` option and `startTls()` with the TLS servers of bare Deno and CPython.
 * Building the load generator needs OpenSSL's headers.
 */

import { start } from "./processes.ts";
import { runWorkload } from "./speed.ts";

const HERE = import.meta.dirname;
const IDENTITY = ["crt", "key"].map((kind) => `${HERE}/../tests/support/localhost.${kind}`);

function ours(server: string, way: string): string[] {
  return [Deno.execPath(), "run", "-NR", `${HERE}/servers/tls.ts`, server, way, ...IDENTITY];
}

const SERVERS = {
  "Async, tls option": ours("AsyncTCPServer", "option"),
  "Async, startTls": ours("AsyncTCPServer", "startTls"),
  "Threading, startTls": ours("ThreadingTCPServer", "startTls"),
  "bare Deno": [Deno.execPath(), "run", "-NR", `${HERE}/servers/bare_deno.ts`, "tls", ...IDENTITY],
  "CPython threading": ["python3", `${HERE}/servers/cpython_tls.py`, ...IDENTITY],
};

const LOADS = [
  ["handshakes", "TLS 1.3: a full handshake and one echo, 4 at a time", "handshakes/s"],
  ["bulk", "TLS 1.3: bulk echo, 4 connections", "MiB/s"],
];

/**
 * Builds the TLS load generator next to `netload`, runs the loads, and returns their summary rows.
 */
export async function runTls(netload: string): Promise<string[][]> {
  const tlsload = `${netload}-tls`;
  const build = 'cc -O2 -pthread -o "$0" "$1" -lssl -lcrypto && echo built || echo failed';
  await using compiler = await start(["sh", "-c", build, tlsload, `${HERE}/tlsload.c`]);
  if (compiler!.line !== "built") return [["tls", "", "", "", "OpenSSL's headers missing"]];
  const rows: string[][] = [];
  for (const [mode, title, unit] of LOADS) {
    rows.push(
      ...await runWorkload({
        key: `tls ${mode}`,
        title,
        unit,
        load: [mode],
        servers: SERVERS,
        ratios: [["Async, tls option", "bare Deno", { speed: 0.9 }], [
          "Async, tls option",
          "CPython threading",
        ], ["Async, startTls", "Async, tls option", { speed: 0.7 }]],
      }, tlsload),
    );
  }
  return rows;
}
