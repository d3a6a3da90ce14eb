import { DatagramRequestHandler, StreamRequestHandler } from "../../mod.ts";

export class Echo extends StreamRequestHandler {
  static module = import.meta.url;

  override async handle() {
    for await (const line of this.rfile) await this.wfile.write(line);
  }
}

export class EchoPacket extends DatagramRequestHandler {
  static module = import.meta.url;

  override async handle() {
    await this.wfile.write(this.packet);
  }
}

export const isDatagram = (server: string) => /UDP|Datagram/.test(server);

export const echoFor = (server: string) => isDatagram(server) ? EchoPacket : Echo;
