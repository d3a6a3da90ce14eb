/** The same scenarios on CPython's `socketserver` and on ours. Needs python3. */
import { assertEquals } from "@std/assert";
import { DatagramRequestHandler, StreamRequestHandler } from "../../mod.ts";
import { tempFolder } from "../support/basics.ts";
import { connect, datagramClient } from "../support/clients.ts";
import { isDatagram } from "../support/handlers.ts";
import { classNamed, LOOPBACK, named, recordingLogger, testEach } from "../support/servers.ts";
import { outputOf } from "./programs.ts";

const SERVER_HOOKS = `serverBind serverActivate getRequest verifyRequest processRequest
  finishRequest handleError handleTimeout shutdownRequest closeRequest serviceActions serverClose`;

const SCENARIOS = [
  "served",
  "refused",
  "error in setup",
  "error in handle",
  "error in finish",
  "time-out",
];

/** The twin of `hook_order.py`. */
async function ourCalls(name: string, scenario: string) {
  const calls: string[] = [];

  function trace(Class: { prototype: object }, hooks: string) {
    for (const hook of hooks.split(/\s+/)) {
      const inherited = Reflect.get(Class.prototype, hook);
      Reflect.set(Class.prototype, hook, function (this: StreamRequestHandler, ...args: unknown[]) {
        calls.push(hook);
        if (scenario === `error in ${hook}`) throw new Error(scenario);
        if (scenario === "refused" && hook === "verifyRequest") return false;
        if (scenario === "read time-out" && hook === "handle") {
          this.request.settimeout(0.01);
          return this.rfile.readline();
        }
        return inherited.apply(this, args);
      });
    }
  }

  const Handler = isDatagram(name)
    ? class extends DatagramRequestHandler {}
    : class extends StreamRequestHandler {};
  class Server extends classNamed(name) {}
  trace(Handler, "setup handle finish");
  trace(Server, SERVER_HOOKS);

  using folder = tempFolder();
  const at = Server.addressFamily === "unix" ? `${folder.path}/server` : LOOPBACK;
  {
    await using server = new Server(at as never, Handler as never, { logger: recordingLogger() });
    const address = server.serverAddress;
    using client = scenario === "time-out"
      ? undefined
      : await (isDatagram(name) ? datagramClient(address) : connect(address));
    if (client) await client.send("half a line");
    else server.timeout = 0.01;
    await server.handleRequest();
  }
  return calls;
}

async function pythonCalls(name: string, scenario: string): Promise<string[]> {
  const json = await outputOf(["python3", "tests/interop/hook_order.py", name, scenario]);
  return JSON.parse(json.replace(/_(.)/g, (_, letter) => letter.toUpperCase()));
}

function compare(transports: string[], scenario: string) {
  testEach(named([""], transports), `hooks run in CPython's order: ${scenario}`, async (name) => {
    assertEquals(await ourCalls(name, scenario), await pythonCalls(name, scenario));
  });
}

for (const scenario of SCENARIOS) compare(["TCP", "UDP", "UnixStream", "UnixDatagram"], scenario);
compare(["TCP", "UnixStream"], "read time-out");
