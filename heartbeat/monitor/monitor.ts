/**
 * Runs a `Checker`: opens its sockets and state file, drives its timer, and closes them at the end.
 */
import { ALERT_RULES, webhookSettings } from "../alerts/alert_options.ts";
import { Checker, type CheckerOptions } from "./checker.ts";
import { warnOnConsole } from "../cli/console_warning.ts";
import type { LogStatus } from "../cli/output.ts";
import { ListeningClock, TICK_MS } from "../hosts/clock.ts";
import { bindError, DEFAULT_PORT } from "../protocol/endpoint.ts";
import { canonicalName } from "../protocol/host_name.ts";
import { createHttpHandler } from "../web/http.ts";
import { checkKey, MAX_KEYS } from "../protocol/keys.ts";
import { DEFAULT_MAX_HOSTS, type MonitorOptions } from "./monitor_options.ts";
import {
  checkOptions,
  checkValue,
  COUNT,
  DURATION,
  NAME,
  PORT,
  THREADS,
} from "../protocol/value_rules.ts";
import { Receiver } from "./receiver.ts";
import { StateFile } from "../storage/state_file.ts";

/**
 * The HTTP path `/healthz` reports a failure if the timer that calls `Checker.check` has not fired
 * for this long.
 */
const STALLED_MS = 2000;

const RULES = {
  hostname: NAME,
  port: PORT,
  timeout: DURATION,
  checkPeriod: DURATION,
  threads: THREADS,
  recover: COUNT,
  forgetAfter: DURATION,
  maxHosts: COUNT,
  expect: null,
  state: null,
  keys: null,
  ...ALERT_RULES,
  http: null,
  signal: null,
  onEvent: null,
  onStart: null,
  onWarning: null,
};

/**
 * Listens for beats (the packets by which hosts show that they are alive), and reports each host
 * that appears, falls silent or returns. It resolves once `signal` has aborted and everything is
 * saved and closed.
 *
 * It needs net permission and `--unstable-net`.
 *
 * @throws {RangeError} If an option's value, an expected name or a key is not valid.
 * @throws {TypeError} If an option is unknown, the webhook is not an HTTP URL, or `remind` or
 * `webhookFormat` is given without a webhook.
 * @throws {Deno.errors.NotCapable} If it has no permission to reach the webhook.
 * @throws {Error} If it cannot listen on a port, or use the state file. It also rejects with
 * whatever `onEvent` or `onStart` throws.
 *
 * @example Print the hosts that fall silent in the next hour
 * ```ts no-eval
 * import { runMonitor } from "@socketserver/core/heartbeat";
 *
 * await runMonitor({
 *   timeout: 15,
 *   signal: AbortSignal.timeout(3_600_000),
 *   onEvent(event) {
 *     if (event.event === "down") console.log(`${event.host} was last heard ${event.lastSeen}`);
 *   },
 * });
 * ```
 */
export function runMonitor(options: MonitorOptions): Promise<void> {
  return runWithLog(options);
}

/**
 * The implementation of `runMonitor`. The command-line program calls this function directly with
 * `log`, the status of the program's log output, so that the monitor can also report failures to
 * write the log.
 */
export async function runWithLog(options: MonitorOptions, log?: LogStatus): Promise<void> {
  checkOptions(options, RULES);
  const { hostname, port = DEFAULT_PORT, threads, http, state } = options;
  const keys = signingKeys(options.keys);
  const settings = checkerSettings(options);

  // `onEvent` runs in timers and packet handlers, where nothing would catch its error. So the error
  // stops the monitor, and is thrown at the end.
  const failed = new AbortController();
  const signal = AbortSignal.any([failed.signal, options.signal ?? failed.signal]);
  const onEvent: MonitorOptions["onEvent"] = (event) => {
    try {
      options.onEvent(event);
    } catch (error) {
      failed.abort(error);
    }
  };

  using file = state === undefined ? undefined : new StateFile(state);
  const clock = new ListeningClock();
  const remedy = (): string => receiver.remedy;
  await using checker = new Checker({ ...settings, clock, file, log, remedy, onEvent });
  const report = checker.receive.bind(checker);
  const { onWarning, webhook } = settings;
  await using receiver = new Receiver({ hostname, port, threads, keys, report, onWarning });
  const isHealthy = (): boolean => clock.sinceTick() < STALLED_MS;
  await using web = http && serveHttp(http, createHttpHandler(checker, isHealthy), onWarning);
  // Bind after the rest of the setup. From now until `serve` starts reading, beats collect in the
  // socket's receive buffer, which a long wait could overflow.
  receiver.bind();

  options.onStart?.({
    update(lists) {
      checkOptions(lists, { expect: null, keys: null });
      if (signal.aborted) throw new Error("Cannot update the monitor: it has stopped");
      const [keys, expected] = [signingKeys(lists.keys), expectedNames(lists.expect)];
      if (lists.keys) receiver.useKeys(keys);
      if (expected) checker.expect(expected);
    },
  });
  onEvent({
    event: "listening",
    time: new Date().toISOString(),
    hostname: receiver.address.hostname,
    port: receiver.address.port,
    ...web && { httpPort: web.port },
    ...webhook && { webhook: webhook.origin },
  });

  clock.tick();
  let timer = setTimeout(function check() {
    clock.tick();
    timer = setTimeout(check, checker.check(receiver.sample()) ? 0 : TICK_MS);
  });
  try {
    await receiver.serve(signal);
  } finally {
    clearTimeout(timer);
  }
  failed.signal.throwIfAborted();
}

function signingKeys(keys?: readonly string[]): string[] {
  if (keys && (keys.length === 0 || keys.length > MAX_KEYS)) {
    throw new RangeError(
      `Cannot use ${keys.length} keys: give 1 to ${MAX_KEYS}, or leave them out`,
    );
  }
  return keys?.map(checkKey) ?? [];
}

/**
 * Validates every name immediately, and returns an iterator that makes each name canonical as it is
 * read, which avoids copying a large list.
 */
function expectedNames(names?: readonly string[]): Iterable<string> | undefined {
  for (const name of names ?? []) checkValue("the expected host", name, NAME);
  return names?.values().map(canonicalName);
}

function checkerSettings(options: MonitorOptions): Omit<CheckerOptions, "clock" | "onEvent"> {
  const { timeout = 15, checkPeriod = 20, forgetAfter = Infinity } = options;
  const { recover = 1, maxHosts = DEFAULT_MAX_HOSTS, onWarning = warnOnConsole } = options;
  return {
    timeoutMs: timeout * 1000,
    checkPeriodMs: checkPeriod * 1000,
    forgetAfterMs: forgetAfter * 1000,
    expected: expectedNames(options.expect),
    webhook: webhookSettings(options),
    recover,
    maxHosts,
    onWarning,
  };
}

function serveHttp(
  { hostname = "127.0.0.1", port }: NonNullable<MonitorOptions["http"]>,
  handler: Deno.ServeHandler,
  onWarning: (message: string) => void,
): AsyncDisposable & { port: number } {
  checkValue("http.port", port, PORT);
  // Stop by aborting, because `shutdown()` would wait for any client that has stopped reading.
  const closing = new AbortController();
  // Deno's default `onError` writes to standard error synchronously, which would block the monitor
  // if the program that reads that stream has stalled.
  function onError(error: unknown): Response {
    onWarning(`Cannot answer an HTTP request: ${Deno.inspect(error)}`);
    return new Response("Internal Server Error", { status: 500 });
  }
  try {
    const server = Deno.serve(
      { hostname, port, signal: closing.signal, onListen() {}, onError },
      handler,
    );
    return {
      port: server.addr.port,
      [Symbol.asyncDispose]() {
        closing.abort();
        return server.finished;
      },
    };
  } catch (error) {
    throw bindError({ hostname, port }, "--http", error);
  }
}
