import net from "node:net";
import { Buffer } from "node:buffer";
import { decode, encode, sleep, tempFolder } from "./basics.ts";
import { TLS } from "./tls.ts";

type Address = { transport: string; hostname?: string; port?: number; path?: string };

const toBytes = (data: string | Uint8Array) => typeof data === "string" ? encode(data) : data;

/** A stream client that owes nothing to the library. */
export class Client {
  #text = "";

  constructor(readonly conn: Deno.Conn) {}

  async send(data: string | Uint8Array) {
    const bytes = toBytes(data);
    for (let at = 0; at < bytes.length;) at += await this.conn.write(bytes.subarray(at));
  }

  /** The next line without its line feed, or `null` at the end. */
  async line() {
    const buffer = new Uint8Array(4096);
    while (!this.#text.includes("\n")) {
      const count = await this.conn.read(buffer);
      if (count === null) return null;
      this.#text += decode(buffer.subarray(0, count));
    }
    const [line] = this.#text.split("\n", 1);
    this.#text = this.#text.slice(line.length + 1);
    return line;
  }

  async ask(line: string) {
    await this.send(`${line}\n`);
    return await this.line();
  }

  /** Reads to the end, resting for `pause` seconds after every mebibyte. */
  async bytes(pause = 0) {
    const chunks = [encode(this.#text)];
    const buffer = new Uint8Array(65536);
    for (let count, total = 0; (count = await this.conn.read(buffer)) !== null; total += count) {
      chunks.push(buffer.slice(0, count));
      if (pause && total >> 20 !== (total + count) >> 20) await sleep(pause);
    }
    return new Uint8Array(Buffer.concat(chunks));
  }

  async rest() {
    return decode(await this.bytes());
  }

  [Symbol.dispose]() {
    this.conn[Symbol.dispose]();
  }
}

export async function connect(address: Address) {
  return new Client(await Deno.connect(address as Deno.ConnectOptions));
}

export async function connectTls({ port }: Address) {
  const options = { hostname: "127.0.0.1", port: port!, caCerts: [TLS.cert] };
  return new Client(await Deno.connectTls(options));
}

/** Connects, sends `data`, and hangs up with a reset. */
export function reset({ hostname, port }: Address, data = "") {
  return new Promise((resolve, reject) => {
    const socket = net.connect(port!, hostname!, () => {
      if (data) socket.write(data, () => socket.resetAndDestroy());
      else socket.resetAndDestroy();
    });
    socket.on("close", resolve).on("error", reject);
  });
}

export function datagramClient(server: Address) {
  const folder = tempFolder();
  const conn = server.path
    ? Deno.listenDatagram({ transport: "unixpacket", path: `${folder.path}/client` })
    : Deno.listenDatagram({ transport: "udp", hostname: server.hostname, port: 0 });
  const send = (data: string | Uint8Array) => conn.send(toBytes(data), server as Deno.Addr);
  const receive = async () => decode((await conn.receive())[0]);
  return {
    conn,
    send,
    receive,
    ask: (text: string) => send(text).then(receive),
    [Symbol.dispose]() {
      conn.close();
      folder[Symbol.dispose]();
    },
  };
}

/** One whole request over any transport: sends `text`, and gives all of the reply. */
export async function exchange(address: Address, text = "") {
  if (address.transport === "udp" || address.transport === "unixpacket") {
    using client = datagramClient(address);
    return await client.ask(text);
  }
  using client = await connect(address);
  await client.send(text);
  await client.conn.closeWrite();
  return await client.rest();
}
