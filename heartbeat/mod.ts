/**
 * The heartbeat monitor and its sender, for use inside other programs. As commands they are
 * `@socketserver/core/heartbeat/server` and `@socketserver/core/heartbeat/client`.
 *
 * @example Wait for the first beat of one host, then stop
 * ```ts
 * import { runMonitor, sendBeat } from "@socketserver/core/heartbeat";
 *
 * const done = new AbortController();
 * await runMonitor({
 *   hostname: "127.0.0.1",
 *   port: 0,
 *   signal: done.signal,
 *   onEvent(event) {
 *     if (event.event === "listening") sendBeat(`127.0.0.1:${event.port}`, { name: "web-1" });
 *     if (event.event === "new") done.abort();
 *   },
 * });
 * ```
 *
 * @module
 */
export type { AlertOptions, WebhookFormat } from "./alerts/alert_options.ts";
export type { HostEvent, ListeningEvent, MonitorEvent, ReportEvent } from "./hosts/events.ts";
export { runMonitor } from "./monitor/monitor.ts";
export type { MonitorOptions, RunningMonitor } from "./monitor/monitor_options.ts";
export { keepBeating, sendBeat } from "./sender/sender.ts";
export type { KeepBeatingOptions, SendBeatOptions, SenderOptions } from "./sender/sender.ts";
