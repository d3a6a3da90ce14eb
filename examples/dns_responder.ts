/**
 * Answers DNS queries for the IPv4 addresses of a few names, over UDP and TCP on one port.
 *
 *     deno run -N --unstable-net examples/dns_responder.ts [PORT]
 *     dig @127.0.0.1 -p 5300 printer.test      # and with +tcp
 */
import {
  AsyncTCPServer,
  DatagramRequestHandler,
  StreamRequestHandler,
  UDPServer,
} from "@socketserver/core";

const ADDRESSES = new Map([["printer.test", [192, 0, 2, 7]], ["wiki.test", [192, 0, 2, 8]]]);

const HEADER = 12;
const [NO_ERROR, FORMAT_ERROR, NO_SUCH_NAME, NOT_IMPLEMENTED] = [0, 1, 3, 4];
/** The record type A (an IPv4 address) and the class IN (Internet), as two 16-bit numbers. */
const A_IN = [0, 1, 0, 1];
/**
 * An answer record up to its address: a pointer to the name in the question, the type and class, a
 * TTL of 60 seconds, and the length of the address.
 */
const RECORD = [0xc0, HEADER, ...A_IN, 0, 0, 0, 60, 0, 4];

/** Returns the reply to a DNS message (RFC 1035), or `undefined` if the message is not a query. */
function answer(query: Uint8Array): Uint8Array | undefined {
  if (query.length < HEADER || query[2] & 0x80) return;
  function reply(code: number, question: Iterable<number> = [], record: number[] = []): Uint8Array {
    const flags = [0x84 | query[2] & 0x79, code];
    const counts = [0, Number([...question].length > 0), 0, Number(record.length > 0), 0, 0, 0, 0];
    return Uint8Array.of(query[0], query[1], ...flags, ...counts, ...question, ...record);
  }
  if (query[2] & 0x78) return reply(NOT_IMPLEMENTED);

  const labels: string[] = [];
  let at = HEADER;
  while (query[at] > 0 && query[at] < 64 && at < HEADER + 255) {
    labels.push(String.fromCharCode(...query.subarray(at + 1, at += 1 + query[at])));
  }
  const oneQuestion = query[4] === 0 && query[5] === 1;
  if (!oneQuestion || query[at] !== 0 || at + 5 > query.length) return reply(FORMAT_ERROR);

  const question = query.subarray(HEADER, at + 5);
  const address = ADDRESSES.get(labels.join(".").toLowerCase());
  if (!address) return reply(NO_SUCH_NAME, question);
  const wanted = A_IN.every((byte, i) => byte === query[at + 1 + i]);
  return reply(NO_ERROR, question, wanted ? [...RECORD, ...address] : []);
}

class OverUdp extends DatagramRequestHandler {
  override async handle(): Promise<void> {
    await this.wfile.write(answer(this.packet) ?? "");
  }
}

/** Over TCP, two bytes of length come before each message. */
class OverTcp extends StreamRequestHandler {
  override async handle(): Promise<void> {
    while ((await this.request.peek(1)).length > 0) {
      const [high, low] = await this.rfile.readexactly(2);
      const reply = answer(await this.rfile.readexactly(high << 8 | low));
      if (!reply) return;
      await this.wfile.write(Uint8Array.of(reply.length >> 8, reply.length & 0xff, ...reply));
    }
  }
}

const port = Number(Deno.args[0] ?? 5300);
await using tcp = new AsyncTCPServer(["127.0.0.1", port], OverTcp, { requestTimeout: 30 });
await using udp = new UDPServer(["127.0.0.1", tcp.serverAddress.port], OverUdp);
console.log(`Listening on 127.0.0.1:${tcp.serverAddress.port}`);
await Promise.all([tcp.serveForever(), udp.serveForever()]);
