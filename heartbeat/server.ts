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
import { type Flags, UsageError } from "./cli/flag_parser.ts";
import { listNames } from "./protocol/host_name.ts";
import { onHangUp, ReloadingLists } from "./cli/reload.ts";
import { log, logStatus, print, warn } from "./cli/log.ts";
import { runWithLog } from "./monitor/monitor.ts";
import { DEFAULT_MAX_HOSTS, type MonitorOptions } from "./monitor/monitor_options.ts";
import { checkSourceIsReadable } from "./monitor/threaded_reader.ts";
import { checkDatabase } from "./storage/database.ts";
import { COUNT, DURATION, PORT, THREADS } from "./protocol/value_rules.ts";
import { ALERT_RULES, type AlertOptions, openWebhook } from "./alerts/alert_options.ts";
import type { WebhookFormat } from "./alerts/formats.ts";
import { tryWebhook } from "./alerts/try_webhook.ts";
import { parseWebhookUrl, type Webhook } from "./alerts/webhook.ts";
import { formatDuration } from "./protocol/duration.ts";

const VARIABLE = "HEARTBEAT_WEBHOOK";

const HELP = `Listens for heartbeats, and reports the hosts that fall silent.

Usage: deno run -N --unstable-net heartbeat/server.ts [FLAGS]

  --host H             Address to listen on (default: every interface)
  --port N             UDP port (default: 43278)
  --timeout D          Silence after which a host is down (default: 15)
  --check-period D     Time between reports (default: 20)
  --threads N          Read packets in N Web Workers (from a checkout, needs -R)
  --json               Print one JSON object a line
  --check              Check the flags and files, bind nothing, change no data, and end

  --expect FILE        Hosts that must be heard from: a list, CSV or inventory (needs -R)
  --state FILE         SQLite file that survives restarts (needs -RW)
  --key-file FILE      Count only beats signed with one of its keys (needs -R)
  --http [HOST:]PORT   Status page, API and metrics (default host: 127.0.0.1)
  --recover N          Timely beats in a row that bring a host up (default: 1)
  --forget-after D     Drop a host that has been down this long (default: never)
  --max-hosts N        Refuse new hosts past this many (default: 1000000)

  --webhook URL        Post alerts there; or set HEARTBEAT_WEBHOOK (needs -E)
  --webhook-format F   json, discord, google-chat, teams, gotify, ntfy or telegram
                       (default: by the URL)
  --remind D           Repeat this often which hosts are still down (default: never)
  --test-webhook       Send one message, print the answer, and end
  --help, --version

SIGHUP reads the files of --expect and --key-file again.
A duration D is seconds (0.5) or has a unit: 500ms, 15s, 10m, 2h, 7d.`;

const EVENT_LABELS = { new: "is new", up: "is up again", away: "is away", left: "has left" };

function printText(event: MonitorEvent, hook?: Webhook): void {
  if (event.event === "listening") {
    const web = event.httpPort === undefined ? "" : `, and for HTTP on port ${event.httpPort}`;
    log.info(`Listening for beats on ${formatEndpoint(event)}${web}`);
    log.info(
      hook
        ? `Alerts go to the webhook at ${hook.url.origin}, in the format ${hook.format.name}`
        : `There is no webhook, so alerts go only to this log: ${webhookHint()}`,
    );
  } else if (event.event === "report") {
    log.info(`Silent clients: [${listNames(event.silent)}] (${event.alive} alive)`);
  } else {
    const { host, address, lastSeen, silentFor } = event;
    const who = address && address !== host ? `${host} (${address})` : host;
    const after = silentFor === undefined ? "" : `, after ${formatDuration(silentFor)} of silence`;
    if (event.event !== "down") log.info(`${who} ${EVENT_LABELS[event.event]}${after}`);
    else log.warn(`${who} is down, ${lastSeen ? `last heard ${lastSeen}` : "never heard"}`);
  }
}

function printJson(event: MonitorEvent): void {
  print(JSON.stringify(event));
}

function parseHost(text: string): string | undefined {
  const endpoint = parseEndpoint(text);
  return endpoint?.port === undefined ? endpoint?.hostname : undefined;
}

function parseHttp(text: string): { hostname: string; port: number } | undefined {
  const { hostname, port } = parseEndpoint(/^\d+$/.test(text) ? `127.0.0.1:${text}` : text) ?? {};
  return hostname && port !== undefined ? { hostname, port } : undefined;
}

/**
 * Whether the program already has permission to read `VARIABLE`. Reading the variable without
 * permission could show a prompt.
 */
function mayReadVariable(): boolean {
  return Deno.permissions.querySync({ name: "env", variable: VARIABLE }).state === "granted";
}

function webhookHint(): string {
  return mayReadVariable()
    ? `give --webhook, or set ${VARIABLE}`
    : `give --webhook; ${VARIABLE} is ignored without --allow-env=${VARIABLE}`;
}

function alertOptions(flags: Flags<"webhook" | "webhook-format" | "remind", never>): AlertOptions {
  const flag = flags.text("webhook");
  const webhook = flag ?? (mayReadVariable() && Deno.env.get(VARIABLE) || undefined);
  if (webhook && !parseWebhookUrl(webhook)) {
    throw new UsageError(
      `Cannot use ${flag ? "--webhook" : VARIABLE}: give an http: or https: URL`,
    );
  }
  const webhookFormat = flags.text("webhook-format", ALERT_RULES.webhookFormat) as WebhookFormat;
  const remind = flags.duration("remind", ALERT_RULES.remind);
  if (webhook || !(webhookFormat || remind)) return { webhook, webhookFormat, remind };
  const needsWebhook = remind ? "--remind" : "--webhook-format";
  throw new UsageError(`Cannot use ${needsWebhook} with no webhook: ${webhookHint()}`);
}

/**
 * Implements `--check`. The caller has already read the flags, and the files of `--expect` and
 * `--key-file`, without an error.
 */
function check({ state, threads, expect, keys }: Omit<MonitorOptions, "onEvent">): void {
  if (state !== undefined) checkDatabase(state);
  if (threads) checkSourceIsReadable();
  const counts = `Expected hosts: ${expect?.length ?? 0}. Keys: ${keys?.length ?? 0}`;
  print(`The flags and files are in order. ${counts}.`);
}

if (import.meta.main) {
  // The SIGHUP listener has to be the first signal listener. The systemd unit in `deploy/` allows a
  // reload, which sends SIGHUP, once `/proc` shows that the process catches that signal. `/proc`
  // shows this as soon as Deno has a listener for any signal, but Deno still exits on SIGHUP until
  // there is a listener for SIGHUP itself. If another listener came first, an early reload could
  // therefore end the process.
  onHangUp(() => {});
  await runCommand({
    help: HELP,
    switches: ["json", "check", "test-webhook"],
    valued: [
      ...["host", "port", "timeout", "check-period", "threads", "expect", "state"] as const,
      ...["key-file", "http", "recover", "forget-after", "max-hosts"] as const,
      ...["webhook", "webhook-format", "remind"] as const,
    ],
    // `stopMs` is how long the command may take to stop. A minute is enough to write the `--state`
    // file for very many hosts, and is less than the 90 s after which systemd kills a service that
    // is stopping.
    stopMs: 60_000,
    async run(flags, signal) {
      const [stray] = flags.positionals;
      if (stray !== undefined) {
        const shown = parseWebhookUrl(stray)?.origin ?? stray;
        throw new UsageError(`Unexpected argument ${JSON.stringify(shown)}: see --help`);
      }
      const options = {
        hostname: flags.read("host", parseHost, { test: Boolean, advice: "give a host, no port" }),
        port: flags.integer("port", PORT),
        timeout: flags.duration("timeout", DURATION),
        checkPeriod: flags.duration("check-period", DURATION),
        threads: flags.integer("threads", THREADS),
        http: flags.read("http", parseHttp, { test: Boolean, advice: "give PORT or HOST:PORT" }),
        recover: flags.integer("recover", COUNT),
        forgetAfter: flags.duration("forget-after", DURATION),
        maxHosts: flags.integer("max-hosts", COUNT) ?? DEFAULT_MAX_HOSTS,
        state: flags.text("state"),
        ...alertOptions(flags),
      };
      const paths = { expect: flags.text("expect"), keys: flags.text("key-file") };
      const hook = openWebhook(options);
      if (flags.has("test-webhook")) {
        if (flags.has("check")) throw new UsageError("Cannot use both --check and --test-webhook");
        if (!hook) throw new Error(`Cannot test the webhook: there is none; ${webhookHint()}`);
        return console.log(await tryWebhook(hook, signal));
      }
      const lists = new ReloadingLists({ ...paths, maxHosts: options.maxHosts });
      if (flags.has("check")) return check({ ...options, ...lists.read() });
      await runWithLog({
        ...options,
        ...lists.read(),
        onStart: (monitor) => lists.attach(monitor),
        onEvent: flags.has("json") ? printJson : (event) => printText(event, hook),
        onWarning: warn,
        signal,
      }, logStatus);
    },
  });
}
