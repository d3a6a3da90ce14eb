import { assertEquals, assertMatch, assertRejects, assertThrows } from "@std/assert";
import {
  AsyncTCPServer,
  ForkingTCPServer,
  StreamRequestHandler,
  TCPServer,
  ThreadingUDPServer,
  UDPServer,
} from "../../../mod.ts";
import { connect, exchange } from "../../support/clients.ts";
import { Echo, EchoPacket } from "../../support/handlers.ts";
import { LOOPBACK, serve } from "../../support/servers.ts";
import { TLS } from "../../support/tls.ts";

function assertHas(target: object, expected: Record<string, unknown>) {
  const actual = Object.keys(expected).map((name) => [name, Reflect.get(target, name)]);
  assertEquals(Object.fromEntries(actual), expected);
}

Deno.test("the defaults are those in the manual", async () => {
  await using server = new ThreadingUDPServer(LOOPBACK, EchoPacket);
  assertHas(server, {
    timeout: null,
    requestQueueSize: 4096,
    allowReuseAddress: false,
    allowReusePort: false,
    tls: null,
    keepAlive: true,
    requestTimeout: null,
    maxPacketSize: 65535,
    closeTimeout: 30,
    logger: console,
    maxConcurrency: 10_000,
    blockOnClose: true,
    maxThreads: Math.max(4, navigator.hardwareConcurrency),
    daemonThreads: false,
  });
  assertHas(ForkingTCPServer, { timeout: 300, maxChildren: 40, maxRequestsPerChild: 1 });
  assertHas(StreamRequestHandler, {
    timeout: null,
    rbufsize: -1,
    wbufsize: 0,
    maxReadSize: 16 * 1024 * 1024,
    disableNagleAlgorithm: true,
  });
});

Deno.test("a setting is a static, an option, a field or an assignment", async () => {
  class Mine extends AsyncTCPServer {
    static override timeout = 1;
    static override closeTimeout = 1;
    override maxConcurrency = 3;
  }
  await using server = new Mine(LOOPBACK, Echo, { closeTimeout: 2 });
  server.blockOnClose = false;
  assertHas(server, { timeout: 1, closeTimeout: 2, maxConcurrency: 3, blockOnClose: false });
  assertHas(AsyncTCPServer, { timeout: null, blockOnClose: true });
});

Deno.test("a bad setting is named with its value, wherever it was given", async () => {
  const cases = [
    [{ timeout: -1 }, "-1 as timeout"],
    [{ closeTimeout: "5" }, '"5" as closeTimeout'],
    [{ maxChildren: 0 }, "0 as maxChildren"],
    [{ requestQueueSize: NaN }, "NaN as requestQueueSize"],
    [{ blockOnClose: 1 }, "1 as blockOnClose"],
    [{ logger: {} }, "{} as logger"],
    [{ childPermissions: ["-A"] }, '[ "-A" ] as childPermissions'],
    [{ childPermissions: { toString: true } }, "as childPermissions"],
    [{ bindAndActivate: "no" }, '"no" as bindAndActivate'],
    [{ tls: TLS.key }, "PEM text as tls"],
    [{ tls: { cert: "cert.pem", key: TLS.key } }, "{ cert, key } as tls"],
    [{ tls: { cert: "cert.pem", key: "key.pem" } }, "cert and key look like paths"],
    [{ tls: { cert: TLS.cert, key: "/etc/key" } }, "key looks like a path"],
    [{ keepAlive: "on" }, '"on" as keepAlive'],
    [{ maxThreads: 2 }, 'the option "maxThreads"'],
    [{ allow_reuse_address: true }, '"allowReuseAddress"'],
    [5, "5 as options"],
  ] as const;
  for (const [options, text] of cases) {
    assertThrows(() => new ForkingTCPServer(LOOPBACK, Echo, options as never), Error, text);
  }
  class Field extends TCPServer {
    override timeout = -2;
  }
  await using server = new Field(LOOPBACK, Echo);
  await assertRejects(() => server.handleRequest(), RangeError, "-2 as timeout");
  assertThrows(() => server.closeTimeout = -3, RangeError, "-3 as closeTimeout");
});

Deno.test("a member spelled the Python way is refused with the right spelling", async () => {
  class Hook extends TCPServer {
    verify_request() {}
  }
  class Static extends TCPServer {
    static allow_reuse_address = true;
  }
  class Field extends TCPServer {
    verify_request = () => false;
  }
  class Handler extends Echo {
    static disable_nagle_algorithm = false;
  }
  assertThrows(() => new Hook(LOOPBACK, Echo), TypeError, '"verifyRequest"');
  assertThrows(() => new Static(LOOPBACK, Echo), TypeError, '"allowReuseAddress"');
  assertThrows(() => new TCPServer(LOOPBACK, Handler), TypeError, '"disableNagleAlgorithm"');
  await using server = new Field(LOOPBACK, Echo);
  await assertRejects(() => server.serveForever(), TypeError, '"verifyRequest"');
});

Deno.test("a handler's field spelled the Python way fails each request", async () => {
  class Handler extends Echo {
    max_read_size = 5;
  }
  await using s = serve("TCPServer", Handler);
  assertEquals([await exchange(s.address, "a"), await exchange(s.address, "b")], ["", ""]);
  assertMatch(s.errors[1].message, /"maxReadSize"/);
});

Deno.test("a bind-time setting that comes too late is refused, unless it holds anyway", async () => {
  class Late extends TCPServer {
    override tls = TLS;
  }
  await using late = new Late(LOOPBACK, Echo);
  await assertRejects(() => late.serveForever(), TypeError, "static tls");
  await using udp = new UDPServer(LOOPBACK, EchoPacket);
  assertThrows(() => udp.allowReuseAddress = true, TypeError, "already bound");

  await using s = serve("TCPServer", Echo);
  assertThrows(() => s.server.requestQueueSize = 5, TypeError, "requestQueueSize to 5");
  s.server.allowReuseAddress = true;
  assertEquals(await exchange(s.address, "a"), "a");
});

Deno.test("a handler that is no handler, or is for the other kind of socket, is refused", () => {
  assertThrows(() => new TCPServer(LOOPBACK, (() => {}) as never), TypeError, "BaseRequestHandler");
  assertThrows(() => new UDPServer(LOOPBACK, Echo as never), TypeError, "DatagramRequestHandler");
  assertThrows(
    () => new TCPServer(LOOPBACK, EchoPacket as never),
    TypeError,
    "StreamRequestHandler",
  );
});

Deno.test("an option that a field would hide is refused", async () => {
  class Field extends TCPServer {
    override timeout = 5;
  }
  await using server = new Field(LOOPBACK, Echo, { timeout: 1 });
  await assertRejects(() => server.handleRequest(), TypeError, "a field hides it");
});

Deno.test("the Python spelling of a later setting is one warning, since it may be the program's", async () => {
  class Mine extends UDPServer {
    static request_timeout = 5;
    static proxy_protocol = true;
    receive_buffer_size = 1024;
    keep_alive() {}
  }
  await using s = serve(Mine, EchoPacket);
  assertEquals(await exchange(s.address, "a"), "a");
  assertEquals(s.log.warnings.map((line) => line.match(/"\w+"/g)!.join(" ")), [
    '"request_timeout" "requestTimeout"',
    '"proxy_protocol" "proxyProtocol"',
    '"receive_buffer_size" "receiveBufferSize"',
  ]);
  const options = { request_timeout: 5 } as never;
  assertThrows(() => new TCPServer(LOOPBACK, Echo, options), TypeError, 'spelled "requestTimeout"');
});

Deno.test("a method that has a later setting's name is the program's own", async () => {
  const method = () => "mine";
  class Mine extends TCPServer {
    constructor(...args: [never, never, never]) {
      super(...args);
      Object.assign(this, { requestTimeout: method });
    }
  }
  await using s = serve(Mine, Echo, { requestTimeout: 0.05 });
  using silent = await connect(s.address);
  assertEquals([await silent.rest(), (await s.firstError()).name], ["", "TimedOut"]);
  assertHas(s.server, { requestTimeout: method });
  assertThrows(() => s.server.timeout = method as never, TypeError, "as timeout");
  assertThrows(() => s.server.proxyProtocol = new Set() as never, TypeError, "as proxyProtocol");
});

Deno.test("a handler may use a server's Python names, and a server a handler's", async () => {
  class Irc extends Echo {
    static server_address = "irc.example";
    handle_timeout = () => {};
    handle_error() {}
  }
  class Directory extends TCPServer {
    client_address() {}
  }
  await using s = serve(Directory, Irc);
  assertEquals([await exchange(s.address, "a"), s.errors], ["a", []]);
});
