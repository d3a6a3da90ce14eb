/**
 * A chat room: the first line is your name, and each further line goes to everybody else.
 *
 *     deno run -N examples/chat_server.ts [PORT]
 *     nc 127.0.0.1 9999
 */
import { AsyncTCPServer, StreamRequestHandler, type StreamSocket } from "@socketserver/core";

/** A member with more unsent bytes than this is disconnected, so that it cannot fill the memory. */
const MOST_UNSENT = 1024 * 1024;

const members = new Set<StreamSocket>();

class Chat extends StreamRequestHandler {
  static override maxReadSize = 1024;
  /** With small reads, a flood from one member cannot get far ahead of the writes to the others. */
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

  /**
   * Sends `text` to the other members. No write is awaited, so a slow member cannot block the
   * sender.
   */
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
