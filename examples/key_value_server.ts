/**
 * An in-memory key-value server that speaks the Redis protocol: PING, GET, SET, INCR and DEL, as
 * arrays or as inline commands (words between spaces, with no quoting).
 *
 *     deno run -N examples/key_value_server.ts [PORT]
 *     redis-cli set greeting hello
 */
import { Buffer } from "node:buffer";
import { AsyncTCPServer, StreamRequestHandler } from "@socketserver/core";

const MAX_WORDS = 1024;
const MAX_COMMAND_BYTES = 1024 * 1024;
const MAX_STORE_BYTES = 64 * 1024 * 1024;
/** The overhead counted for each key, so that many tiny entries also reach `MAX_STORE_BYTES`. */
const ENTRY_BYTES = 64;

// Keys and values may be any bytes. Latin-1 maps each byte to one character, so nothing is lost.
const toText = (bytes: Uint8Array): string => Buffer.from(bytes).toString("latin1");
const toBytes = (text: string): Uint8Array => Buffer.from(text, "latin1");

/**
 * Quotes a word from the client for an error reply, so that a line break in it cannot end the
 * reply.
 */
const quote = (word: string): string => JSON.stringify(word.slice(0, 64));
const bulk = (value?: string): string =>
  value === undefined ? "$-1" : `$${value.length}\r\n${value}`;

class KeyValueServer extends AsyncTCPServer {
  static override maxConcurrency = 1000;

  readonly #values = new Map<string, string>();
  #bytes = 0;

  /** Runs one command, and returns its reply without the final CRLF. */
  execute([name, ...args]: string[]): string {
    const command = name.toUpperCase();
    const [key, value] = args;
    if (command === "PING" && args.length <= 1) return args.length ? bulk(args[0]) : "+PONG";
    if (command === "GET" && args.length === 1) return bulk(this.#values.get(key));
    if (command === "SET" && args.length === 2) return this.#set(key, value, "+OK");
    if (command === "INCR" && args.length === 1) return this.#increment(key);
    if (command === "DEL" && args.length >= 1) return `:${args.filter(this.#delete, this).length}`;
    return `-ERR cannot run ${quote(name)} with ${args.length} arguments: ` +
      "try PING, GET key, SET key value, INCR key or DEL key";
  }

  #sizeOf(key: string, value = this.#values.get(key)): number {
    return value === undefined ? 0 : ENTRY_BYTES + key.length + value.length;
  }

  #set(key: string, value: string, reply: string): string {
    const bytes = this.#bytes - this.#sizeOf(key) + this.#sizeOf(key, value);
    if (bytes > MAX_STORE_BYTES) return `-OOM the store is full at ${MAX_STORE_BYTES} bytes`;
    this.#bytes = bytes;
    // The strings are copied, because a substring of an inline command keeps its whole line in
    // memory.
    this.#values.set(toText(toBytes(key)), toText(toBytes(value)));
    return reply;
  }

  #increment(key: string): string {
    const value = this.#values.get(key) ?? "0";
    if (!/^-?\d{1,19}$/.test(value)) return `-ERR ${quote(value)} is not an integer`;
    const next = BigInt(value) + 1n;
    if (BigInt.asIntN(64, next) !== next) return `-ERR ${next} does not fit in 64 bits`;
    return this.#set(key, `${next}`, `:${next}`);
  }

  #delete(key: string): boolean {
    this.#bytes -= this.#sizeOf(key);
    return this.#values.delete(key);
  }
}

/** Is thrown for malformed input, after which the start of the next command cannot be found. */
class ProtocolError extends Error {}

/** Reads the number in a header such as `*3` or `$5`. */
function lengthIn(header: string, mark: "*" | "$", most: number): number {
  const length = header[0] === mark && /^.\d+\r\n$/.test(header) ? Number(header.slice(1)) : NaN;
  if (length <= most) return length;
  throw new ProtocolError(`expected ${mark} and a length up to ${most}, got ${quote(header)}`);
}

class RedisHandler extends StreamRequestHandler {
  static override timeout = 300;

  declare server: KeyValueServer;

  override async handle(): Promise<void> {
    try {
      for (let words; (words = await this.#readCommand());) {
        if (words.length > 0) await this.wfile.write(toBytes(`${this.server.execute(words)}\r\n`));
      }
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      await this.wfile.write(toBytes(`-ERR Protocol error: ${error.message}\r\n`));
    }
  }

  /** Returns the words of the next command, or `null` at the end of input. */
  async #readCommand(): Promise<string[] | null> {
    const line = toText(await this.rfile.readline(MAX_COMMAND_BYTES));
    if (line === "") return null;
    if (!line.endsWith("\n")) {
      throw new ProtocolError(`a line must end within ${MAX_COMMAND_BYTES} bytes`);
    }
    if (line[0] !== "*") return line.match(/[^ \t\r\n]+/g) ?? [];

    const words: string[] = [];
    let room = MAX_COMMAND_BYTES;
    for (let count = lengthIn(line, "*", MAX_WORDS); count > 0; count--) {
      const length = lengthIn(toText(await this.rfile.readline(32)), "$", room);
      const word = toText(await this.rfile.read(length + 2));
      if (word.slice(length) !== "\r\n") throw new ProtocolError(`no CRLF after ${length} bytes`);
      words.push(word.slice(0, length));
      room -= length;
    }
    return words;
  }
}

await using server = new KeyValueServer(["127.0.0.1", Number(Deno.args[0] ?? 6379)], RedisHandler);
console.log(`Listening on 127.0.0.1:${server.serverAddress.port}`);
await server.serveForever();
