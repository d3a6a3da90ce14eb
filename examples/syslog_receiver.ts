/**
 * Prints one line for each syslog message that comes over UDP and, given a path, over a Unix
 * datagram socket too. One handler serves both, for RFC 3164 and RFC 5424 alike.
 *
 *     deno run -NRW --unstable-net examples/syslog_receiver.ts [PORT] [PATH]
 *     logger --udp --server 127.0.0.1 --port 5514 "the disk is full"
 */
import { DatagramRequestHandler, UDPServer, UnixDatagramServer } from "@socketserver/core";

const SEVERITIES = "emerg alert crit err warning notice info debug".split(" ");
const FACILITIES = [
  ..."kern user mail daemon auth syslog lpr news uucp cron authpriv ftp".split(" "),
  ..."ntp audit alert clock local0 local1 local2 local3 local4 local5 local6 local7".split(" "),
];

/** Splits off the `<PRIORITY>` that starts a message. A message without one is kept whole. */
function parse(message: string): [priority: string, text: string] {
  const [head, digits] = message.match(/^<(\d{1,3})>/) ?? [""];
  const facility = FACILITIES[Math.floor(Number(digits) / 8)];
  if (!facility) return ["user.notice", message];
  return [`${facility}.${SEVERITIES[Number(digits) % 8]}`, message.slice(head.length)];
}

/** Escapes control characters, so that a sender cannot forge a log line or control the terminal. */
function escape(text: string): string {
  return text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}\\]/gu, (character) => {
    return character === "\\" ? "\\\\" : `\\u{${character.codePointAt(0)!.toString(16)}}`;
  });
}

class Syslog extends DatagramRequestHandler {
  override handle(): void {
    const [priority, text] = parse(new TextDecoder().decode(this.packet).replace(/[\n\0]$/, ""));
    const sender = this.clientAddress.hostname ?? "local";
    console.log(`${new Date().toISOString()} ${sender} ${priority} ${escape(text)}`);
  }
}

const [port = "5514", path] = Deno.args;
// A message longer than `maxPacketSize` is dropped with a warning, and is never truncated.
const options = { maxPacketSize: 8192 };

// Signals are handled so that the servers close normally, which removes the Unix socket's file.
const stop = new AbortController();
Deno.addSignalListener("SIGINT", () => stop.abort());
Deno.addSignalListener("SIGTERM", () => stop.abort());

await using udp = new UDPServer(["127.0.0.1", Number(port)], Syslog, options);
await using local = path ? new UnixDatagramServer(path, Syslog, options) : undefined;
console.log(`Listening on 127.0.0.1:${udp.serverAddress.port}${path ? ` and ${path}` : ""}`);
await Promise.all([udp, local].map((server) => server?.serveForever({ signal: stop.signal })));
