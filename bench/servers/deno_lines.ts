/**
 * A line echo server written directly on Deno's sockets, which does the same work as the library's
 * line servers. It finds each line, and answers all the lines of one read with a single write.
 */

import { acceptAll } from "./accept_all.ts";

const LF = 10;

async function echo(conn: Deno.TcpConn): Promise<void> {
  const [input, output] = [new Uint8Array(4096), new Uint8Array(4096)];
  try {
    conn.setNoDelay(true);
    for (let held = 0, count; (count = await conn.read(input.subarray(held)));) {
      const bytes = input.subarray(0, held + count);
      let start = 0;
      for (let end; (end = bytes.indexOf(LF, start) + 1) > 0; start = end) {
        output.set(bytes.subarray(start, end), start);
      }
      for (let at = 0; at < start;) at += await conn.write(output.subarray(at, start));
      input.copyWithin(0, start, bytes.length);
      held = bytes.length - start;
    }
  } catch {
    // The load generator resets its connections.
  }
  conn.close();
}

await acceptAll(Deno.listen({ hostname: "127.0.0.1", port: 0, tcpBacklog: 4096 }), echo);
