/**
 * The heartbeat monitor as a command. `--help` lists its flags.
 *
 * ```sh
 * deno run -N --unstable-net jsr:@socketserver/core/heartbeat/server --timeout 15
 * ```
 *
 * @module
 */
import { runCommand } from "./cli/run_command.ts";
import { formatEndpoint, parseEndpoint } from "./protocol/endpoint.ts";
import type { MonitorEvent } from "./hosts/events.ts";
import { UsageError } from "./cli/flag_parser.ts";
import { listNames } from "./protocol/host_name.ts";
import { readExpectFile, readKeyFile } from "./cli/list_file.ts";
import { log, warn } from "./cli/log.ts";
import { runMonitor } from "./monitor/monitor.ts";
import { COUNT, DURATION, PORT, THREADS } from "./protocol/value_rules.ts";
import { parseWebhookUrl } from "./alerts/webhook.ts";

const HELP = `Listens for heartbeats, and reports the hosts that fall silent.

Usage: deno run -N --unstable-net heartbeat/server.ts [FLAGS]

  --host H             Address to listen on (default: every interface)
  --port N             UDP port (default: 43278)
  --timeout D          Silence after which a host is down (default: 15)
  --check-period D     Time between reports (default: 20)
  --threads N          Read packets in N Web Workers (from a checkout, needs -R)
  --json               Print one JSON object a line

  --expect FILE        Hosts that must be heard from, one a line (needs -R)
  --state FILE         SQLite file that survives restarts (needs -RW)
  --key-file FILE      Count only beats signed with one of its keys (needs -R)
  --webhook URL        Post alerts there; or set HEARTBEAT_WEBHOOK (needs -E)
  --http [HOST:]PORT   Status page, API and metrics (default host: 127.0.0.1)
  --recover N          Timely beats in a row that bring a host up (default: 1)
  --forget-after D     Drop a host that has been down this long (default: never)
  --max-hosts N        Refuse new hosts past this many (default: 1000000)
  --help, --version

A duration D is seconds (0.5) or has a unit: 500ms, 15s, 10m, 2h, 7d.`;

const NEWS = { new: "is new", up: "is up again", away: "is away", left: "has left" };

function printText(event: MonitorEvent): void {
  if (event.event === "listening") {
    const web = event.httpPort === undefined ? "" : `, and for HTTP on port ${event.httpPort}`;
    log.info(`Listening for beats on ${formatEndpoint(event)}${web}`);
  } else if (event.event === "report") {
    log.info(`Silent clients: [${listNames(event.silent)}] (${event.alive} alive)`);
  } else {
    const { host, address, lastSeen } = event;
    const who = address && address !== host ? `${host} (${address})` : host;
    if (event.event !== "down") log.info(`${who} ${NEWS[event.event]}`);
    else log.warn(`${who} is down, ${lastSeen ? `last heard ${lastSeen}` : "never heard"}`);
  }
}

function printJson(event: MonitorEvent): void {
  console.log(JSON.stringify(event));
}

function parseHost(text: string): string | undefined {
  const endpoint = parseEndpoint(text);
  return endpoint?.port === undefined ? endpoint?.hostname : undefined;
}

function parseHttp(text: string): { hostname: string; port: number } | undefined {
  const { hostname, port } = parseEndpoint(/^\d+$/.test(text) ? `127.0.0.1:${text}` : text) ?? {};
  return hostname && port !== undefined ? { hostname, port } : undefined;
}

/** An empty list is allowed, but it is also what a failed export leaves. */
function expectedHosts(path: string): string[] {
  const hosts = readExpectFile(path);
  if (hosts.length === 0) warn(`"${path}" lists no host, so none is expected`);
  return hosts;
}

/** The variable is read only where that is already allowed, so that there is never a prompt. */
function webhookFrom(flag?: string): URL | undefined {
  const variable = "HEARTBEAT_WEBHOOK";
  const mayRead = Deno.permissions.querySync({ name: "env", variable }).state === "granted";
  const text = flag ?? (mayRead ? Deno.env.get(variable) : undefined);
  const url = text ? parseWebhookUrl(text) : undefined;
  if (url || !text) return url;
  throw new UsageError(`Cannot use ${flag ? "--webhook" : variable}: give an http: or https: URL`);
}

if (import.meta.main) {
  await runCommand({
    help: HELP,
    switches: ["json"],
    valued: [
      ...["host", "port", "timeout", "check-period", "threads", "expect", "state"] as const,
      ...["key-file", "webhook", "http", "recover", "forget-after", "max-hosts"] as const,
    ],
    run(flags, signal) {
      const [stray] = flags.positionals;
      if (stray !== undefined) {
        const shown = parseWebhookUrl(stray)?.origin ?? stray;
        throw new UsageError(`Unexpected argument ${JSON.stringify(shown)}: see --help`);
      }
      return runMonitor({
        hostname: flags.read("host", parseHost, { test: Boolean, advice: "give a host, no port" }),
        port: flags.integer("port", PORT),
        timeout: flags.duration("timeout", DURATION),
        checkPeriod: flags.duration("check-period", DURATION),
        threads: flags.integer("threads", THREADS),
        webhook: webhookFrom(flags.text("webhook")),
        http: flags.read("http", parseHttp, { test: Boolean, advice: "give PORT or HOST:PORT" }),
        recover: flags.integer("recover", COUNT),
        forgetAfter: flags.duration("forget-after", DURATION),
        maxHosts: flags.integer("max-hosts", COUNT),
        state: flags.text("state"),
        expect: flags.read("expect", expectedHosts),
        keys: flags.read("key-file", readKeyFile),
        onEvent: flags.has("json") ? printJson : printText,
        onWarning: warn,
        signal,
      });
    },
  });
}
