/**
 * A chat room: the first line is your name, and each further line goes to everybody else.
 *
 *     deno run -N examples/chat_server.ts [PORT]
 *     nc 127.0.0.1 9999
 */
import { AsyncTCPServer, StreamRequestHandler, type StreamSocket } from "@socketserver/core";

/** A member who has fallen this far behind is thrown out, and so cannot fill the memory. */
const MOST_UNSENT = 1024 * 1024;

const members = new Set<StreamSocket>();

class Chat extends StreamRequestHandler {
  static override maxReadSize = 1024;
  /** Small reads keep a flood from one member in step with the writes to the others. */
  static override rbufsize = 1024;

  override async handle(): Promise<void> {
    await this.wfile.write("What is your name?\n");
    const name = (await this.rfile.line())?.slice(0, 20);
    if (!name) return;
    members.add(this.request);
    try {
      this.wfile.write(`Welcome, ${name}\n`);
      for await (const line of this.rfile.lines()) this.#tellOthers(`${name}: ${line}\n`);
    } finally {
      members.delete(this.request);
      this.#tellOthers(`${name} has left\n`);
    }
  }

  /** It awaits no write: one member who is slow, or gone, must not hold up the talker. */
  #tellOthers(text: string): void {
    for (const member of members) {
      if (member.bufferedAmount > MOST_UNSENT) member.abort();
      else if (member !== this.request) member.sendall(text);
    }
  }
}

const address = ["127.0.0.1", Number(Deno.args[0] ?? 9999)] as const;
await using server = new AsyncTCPServer(address, Chat, { maxConcurrency: 1000 });
console.log(`Listening on 127.0.0.1:${server.serverAddress.port}`);
await server.serveForever();
