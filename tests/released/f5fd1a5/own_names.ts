/**
 * `own_names.ts CASE` serves with a subclass whose own members have names that the library took
 * later. `../type_errors.txt` has what the compiler now says of them.
 */
import {
  AsyncTCPServer,
  DatagramRequestHandler,
  StreamRequestHandler,
  TCPServer,
  type TCPServerOptions,
  UDPServer,
} from "@socketserver/core";
import { assertEquals } from "@std/assert";
import { ask, exchange } from "../clients.ts";

const LOOPBACK = ["127.0.0.1", 0] as const;

class Stream extends StreamRequestHandler {
  override async handle() {
    await this.wfile.write(await this.server.call<string>("reply"));
  }
}

class Datagram extends DatagramRequestHandler {
  override async handle() {
    await this.wfile.write(await this.server.call<string>("reply"));
  }
}

class KeepAlive extends AsyncTCPServer {
  keepAlive() {
    return "mine";
  }
  reply = () => this.keepAlive();
}

class RequestTimeout extends TCPServer {
  requestTimeout() {
    return "mine";
  }
  reply = () => this.requestTimeout();
}

class ProxyProtocol extends TCPServer {
  proxyProtocol() {
    return "mine";
  }
  reply = () => this.proxyProtocol();
}

class ReceiveBufferSize extends UDPServer {
  receiveBufferSize() {
    return "mine";
  }
  reply = () => this.receiveBufferSize();
}

class JoinMulticast extends UDPServer {
  joinMulticast() {
    return "mine";
  }
  reply = () => this.joinMulticast();
}

class Optionless extends KeepAlive {
  constructor() {
    super(LOOPBACK, Stream);
  }
}

class Arrows extends TCPServer {
  keepAlive = () => "m";
  requestTimeout = () => "i";
  proxyProtocol = () => "ne";
  reply = () => this.keepAlive() + this.requestTimeout() + this.proxyProtocol();
}

class StreamStatics extends TCPServer {
  static keepAlive() {
    return "m";
  }
  static requestTimeout() {
    return "i";
  }
  static proxyProtocol() {
    return "ne";
  }
  reply = () =>
    StreamStatics.keepAlive() + StreamStatics.requestTimeout() + StreamStatics.proxyProtocol();
}

class DatagramStatic extends UDPServer {
  static receiveBufferSize() {
    return "mine";
  }
  reply = () => DatagramStatic.receiveBufferSize();
}

interface RoomOptions extends TCPServerOptions {
  keepAlive?: string;
}

class Room extends TCPServer {
  reply: () => string | undefined;
  constructor({ keepAlive, ...options }: RoomOptions) {
    super(LOOPBACK, Stream, options);
    this.reply = () => keepAlive;
  }
}

const CASES = {
  "option keepAlive": () => new Room({ keepAlive: "mine" }),
  "method keepAlive": () => new KeepAlive(LOOPBACK, Stream, { maxConcurrency: 2 }),
  "method requestTimeout": () => new RequestTimeout(LOOPBACK, Stream, { timeout: 60 }),
  "method proxyProtocol": () => new ProxyProtocol(LOOPBACK, Stream, true),
  "method receiveBufferSize": () => new ReceiveBufferSize(LOOPBACK, Datagram),
  "method joinMulticast": () => new JoinMulticast(LOOPBACK, Datagram),
  "method keepAlive, with a constructor that takes no options": () => new Optionless(),
  "arrow functions named like settings": () => new Arrows(LOOPBACK, Stream),
  "static methods named like settings": () => new StreamStatics(LOOPBACK, Stream),
  "static method receiveBufferSize": () => new DatagramStatic(LOOPBACK, Datagram),
};

await using server = CASES[Deno.args[0] as keyof typeof CASES]();
const send = server.socketType === "stream" ? exchange : ask;
const [reply] = await Promise.all([send(server.serverAddress, "?"), server.handleRequest()]);
assertEquals(reply, "mine");
console.log("ok");
