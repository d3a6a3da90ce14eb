/** The short cuts of a relayed datagram, which no handler may notice. */

import { assertEquals, assertMatch, assertNotEquals } from "@std/assert";
import { DatagramRequestHandler } from "../../../mod.ts";
import { FrameReader, FrameType } from "../../../mixins/relay/frames.ts";
import { Link } from "../../../mixins/relay/link.ts";
import { Pace } from "../../../mixins/relay/pace.ts";
import { nextTurn } from "../../../servers/runtime/timing.ts";
import { decode, exists, sleep, tempFolder, until } from "../../support/basics.ts";
import { datagramClient } from "../../support/clients.ts";
import { named, RELAYED, serve, testEach } from "../../support/servers.ts";

const SERVERS = named(RELAYED, ["UDP"]);
const TOO_LONG = new Uint8Array(70_000);

export class Replier extends DatagramRequestHandler {
  override async handle() {
    const [order, port] = decode(this.packet).split(" ");
    const confess = () => this.request[1].sendto("seen", this.clientAddress);
    await this.wfile.write(order === "elsewhere" ? "forwarded" : TOO_LONG);
    if (order === "elsewhere") this.clientAddress.port = Number(port);
    if (order === "early") await Promise.resolve(this.finish()).catch(confess);
    if (order === "override") {
      this.finish = () => Promise.resolve(super.finish()).catch(confess).then();
    }
    if (order === "wrap") {
      this.socket = { sendto: (...args) => this.request[1].sendto(...args).catch(confess) };
    }
  }
}

testEach(SERVERS, "a reply that cannot be sent is the request's one error", async (name) => {
  await using s = serve(name, Replier);
  using client = datagramClient(s.address);
  await client.send("plain");
  assertMatch((await s.firstError()).message, /^Cannot send 70000 bytes to 127/);
  await s.server.serverClose();
  assertEquals(s.errors.length, 1);
});

testEach(
  SERVERS,
  "a handler that looks sees how its reply went, and may redirect it",
  async (name) => {
    await using s = serve(name, Replier);
    using client = datagramClient(s.address);
    using other = datagramClient(s.address);
    for (const order of ["early", "override", "wrap"]) {
      assertEquals(
        await client.ask(order),
        "seen",
      );
    }
    await client.send(`elsewhere ${(other.conn.addr as Deno.NetAddr).port}`);
    assertEquals([await other.receive(), s.errors], ["forwarded", []]);
  },
);

/** Whether each of 100 turns of 16 datagrams ends with a `brisk` frame, by a clock of our own. */
async function verdicts(turn: (index: number) => { each: number; pause: number; idle?: boolean }) {
  let [now, idle, said] = [1000, true, false];
  const reader = new FrameReader(({ type }) => said = type === FrameType.brisk);
  const pace = new Pace(new Link((batch) => reader.push(batch), () => {}), () => idle);
  performance.now = () => now;
  try {
    const all = [];
    for (let index = 0; index < 100; index++) {
      const { each, pause, ...rest } = turn(index);
      [now, idle, said] = [now + pause, rest.idle ?? true, false];
      for (let i = 0; i < 16; i++) pace.count(), now += each;
      await nextTurn().then(nextTurn);
      all.push(said);
    }
    return all;
  } finally {
    Reflect.deleteProperty(performance, "now");
  }
}

Deno.test("only a flood of quick handlers makes a runner brisk, while it lasts", async () => {
  const flood = { each: 0.01, pause: 1 };
  assertEquals((await verdicts(() => flood)).slice(20), Array(80).fill(true));
  for (const change of [{ each: 0.1 }, { pause: 50 }, { idle: false }]) {
    const all = await verdicts((index) => index < 50 ? flood : { ...flood, ...change });
    assertEquals([all[49], all.slice(70).includes(true)], [true, false]);
  }
});

export class Blocker extends DatagramRequestHandler {
  override async handle() {
    const gate = decode(this.packet);
    if (gate !== "?") await this.socket.sendto(self.name, this.clientAddress);
    while (gate !== "?" && !exists(gate));
    await this.wfile.write(self.name);
  }
}

Deno.test("after a flood, a Worker that is held up is passed over", async () => {
  using folder = tempFolder();
  await using s = serve("ThreadingUDPServer", Blocker, { maxThreads: 2 });
  using client = datagramClient(s.address);
  for (let burst = 0; burst < 100; burst++) {
    for (let i = 0; i < 32; i++) await client.send("?");
    for (let i = 0; i < 32; i++) await client.receive();
  }
  const held = await client.ask(`${folder.path}/gate`);
  try {
    await sleep(0.05);
    let answer: string | undefined;
    client.ask("?").then((name) => answer = name);
    await until(() => answer);
    assertNotEquals(answer, held);
  } finally {
    Deno.writeTextFileSync(`${folder.path}/gate`, "");
  }
});
