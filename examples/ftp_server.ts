/**
 * A read-only FTP server for one folder, with passive mode. Anyone may log in.
 *
 *     deno run -NR examples/ftp_server.ts [PORT] [FOLDER]
 *     curl ftp://localhost:2121/README.md
 *
 * @module
 */
import { posix } from "node:path";
import {
  AsyncTCPServer,
  createListener,
  type InetAddress,
  type Listener,
  StreamRequestHandler,
} from "@socketserver/core";

const [port = "2121", folder = "."] = Deno.args;
const ROOT = Deno.realPathSync(folder).replace(/\/?$/, "/");
/** How long a client gets to open the data connection, and to accept each chunk of a transfer. */
const DATA_SECONDS = 30;

/** Is thrown when an FTP command fails. Its message is the reply to send to the client. */
class Refusal extends Error {}

export class Ftp extends StreamRequestHandler {
  static module = import.meta.url;
  static override timeout = 300;
  static override maxReadSize = 4096;

  #folder = "/";
  #passive: Listener<InetAddress> | undefined;

  override async handle(): Promise<void> {
    await this.#reply("220 Read-only FTP");
    for await (const line of this.rfile.lines({ signal: this.signal })) {
      const [, verb, argument] = line.match(/^(\S*) ?(.*)$/s)!;
      const command = verb.toUpperCase();
      await this.#reply(
        await this.#run(command, argument).catch((error) => {
          if (error instanceof Refusal) return error.message;
          throw error;
        }),
      );
      if (command === "QUIT") return;
    }
  }

  override finish(): void | Promise<void> {
    this.#passive?.close();
    return super.finish();
  }

  async #run(command: string, argument: string): Promise<string> {
    switch (command) {
      case "USER":
      case "PASS":
        return "230 Logged in";
      case "TYPE":
      case "NOOP":
        return "200 Files are sent as they are";
      case "QUIT":
        return "221 Bye";
      case "PWD":
        return `257 "${this.#folder.replaceAll('"', '""')}"`;
      case "CWD":
      case "CDUP":
        this.#folder = (await this.#find(command === "CWD" ? argument : "..", "isDirectory")).path;
        return "250 Folder changed";
      case "SIZE":
        return `213 ${(await this.#find(argument, "isFile")).size}`;
      case "EPSV":
        return `229 Passive (|||${this.#listen().port}|)`;
      case "PASV": {
        const { hostname, port } = this.#listen();
        return `227 Passive (${hostname.replaceAll(".", ",")},${port >> 8},${port & 255})`;
      }
      case "RETR": {
        using file = await Deno.open((await this.#find(argument, "isFile")).real).catch(refuse);
        return await this.#send(file.readable);
      }
      case "LIST":
      case "NLST": {
        const { real } = await this.#find(argument, "isDirectory");
        const entries = await Array.fromAsync(Deno.readDir(real)).catch(refuse);
        return await this.#send(entries.map(({ name }) => `${oneLine(name)}\r\n`));
      }
      default:
        return "502 Not implemented";
    }
  }

  /**
   * Resolves `name` to a file or folder, and refuses one that `..` or a symbolic link puts outside
   * `ROOT`.
   */
  async #find(
    name: string,
    kind: "isFile" | "isDirectory",
  ): Promise<{ path: string; real: string; size: number }> {
    const path = posix.resolve(this.#folder, name);
    const real = await Deno.realPath(ROOT + path).catch(refuse);
    if (!`${real}/`.startsWith(ROOT)) refuse();
    const info = await Deno.stat(real).catch(refuse);
    return info[kind] ? { path, real, size: info.size } : refuse();
  }

  #listen(): InetAddress {
    this.#passive?.close();
    this.#passive = createListener([this.request.localAddress.hostname, 0]);
    return this.#passive.address;
  }

  async #send(pieces: AsyncIterable<Uint8Array> | string[]): Promise<string> {
    using listener = this.#passive;
    this.#passive = undefined;
    if (!listener) return "425 Send PASV or EPSV first";
    await this.#reply("150 Sending");
    try {
      const signal = AbortSignal.any([this.signal, AbortSignal.timeout(DATA_SECONDS * 1000)]);
      const [socket, { hostname }] = await listener.accept({ signal });
      using data = socket;
      if (hostname !== this.clientAddress.hostname) return "425 Another host took the port";
      data.settimeout(DATA_SECONDS);
      for await (const piece of pieces) await data.sendall(piece);
      return "226 Sent";
    } catch (error) {
      return `426 ${(error as Error).message}`;
    }
  }

  #reply(text: string): Promise<void> {
    return this.wfile.write(`${oneLine(text)}\r\n`);
  }
}

function refuse(): never {
  throw new Refusal("550 No such file or folder");
}

function oneLine(text: string): string {
  return text.replace(/[\r\n]/g, "?");
}

if (import.meta.main) {
  await using server = new AsyncTCPServer(["localhost", Number(port)], Ftp);
  for (const signal of ["SIGINT", "SIGTERM"] as const) {
    Deno.addSignalListener(signal, () => server.shutdown());
  }
  console.log(`Listening on ${server.serverAddress.hostname}:${server.serverAddress.port}`);
  await server.serveForever();
}
