import { assertEquals, assertMatch } from "@std/assert";
import { DatagramRequestHandler } from "../../../mod.ts";
import { decode, exists, sleep, tempFolder, until } from "../../support/basics.ts";
import { datagramClient, exchange } from "../../support/clients.ts";
import { onBothPaths, onPath, serveDatagrams } from "../../support/datagram_paths.ts";
import { run } from "../../support/program.ts";
import { classNamed, MODES, named } from "../../support/servers.ts";

const SERVERS = named(MODES, ["UnixDatagram"]);

export class Tell extends DatagramRequestHandler {
  override async handle() {
    await this.server.call("note", decode(this.packet));
    await this.wfile.write("heard");
  }
}

function open(name: string, path: string, heard: string[]) {
  const server = new (classNamed(name))(path as never, Tell as never);
  Object.assign(server, { note: (text: string) => heard.push(text) }).serveForever();
  return server;
}

onBothPaths(SERVERS, "a successor at the same path hears only its clients", async (name) => {
  using folder = tempFolder();
  const heard: string[] = [];
  for (let i = 0; i < 4; i++) {
    await using server = open(name, `${folder.path}/s`, heard);
    await exchange(server.serverAddress, "hello");
    // Each number of turns finds the wake-up at another point on its way.
    server.shutdown();
    for (let turn = 0; turn < i; turn++) await new Promise(setImmediate);
  }
  assertEquals(heard, Array(4).fill("hello"));
});

onBothPaths(
  ["UnixDatagramServer"],
  "so does one that took the path while it served",
  async (name) => {
    using folder = tempFolder();
    const heard: string[] = [];
    await using old = open(name, `${folder.path}/s`, heard);
    await sleep(0.01);
    Deno.removeSync(`${folder.path}/s`);
    await using successor = open(name, `${folder.path}/s`, heard);
    await old.shutdown().then(() => sleep(0.01)).then(() => old.serverClose());
    using client = datagramClient(successor.serverAddress);
    await client.ask("hello");
    assertEquals(heard, ["hello"]);
  },
);

for (const replaced of [false, true]) {
  const title = `portable: each reply is reported once the file is ${
    replaced ? "replaced" : "gone"
  }`;
  Deno.test(title, onPath.portable, async () => {
    const gate = Promise.withResolvers<void>();
    let waiting = 0;
    class Slow extends DatagramRequestHandler {
      override async handle() {
        waiting++;
        await gate.promise.then(() => this.wfile.write("late"));
      }
    }
    await using s = serveDatagrams("AsyncUnixDatagramServer", Slow);
    using client = datagramClient(s.address);
    for (let i = 0; i < 3; i++) await client.send("hello");
    await until(() => waiting === 3);
    const { path } = s.address as unknown as Deno.UnixAddr;
    Deno.removeSync(path);
    if (replaced) Deno.writeTextFileSync(path, "");
    gate.resolve();
    await until(() => s.errors.length === 3);
    assertEquals(s.log.errors.length, 3);
    for (const line of s.log.errors) assertMatch(line, /server's socket file has been removed/);
  });
}

for (const name of SERVERS) {
  Deno.test(`${name}: it closes though it may no longer remove its file`, async () => {
    const giveUp = Deno.uid() === 0 ? "process.setuid(65534)" : `Deno.chmodSync("app", 0o555)`;
    // Having given up root, the program could not write its coverage.
    const wrapper = ["env", "-u", "DENO_COVERAGE_DIR"];
    await using program = run(
      `
      Deno.chmodSync(".", 0o755);
      const server = new S.${name}("app/s", S.DatagramRequestHandler);
      ${giveUp};
      await server.serverClose();`,
      { wrapper },
    );
    const { code, stderr } = await program.ended;
    Deno.chmodSync(`${program.folder}/app`, 0o755);
    assertEquals([code, stderr, exists(`${program.folder}/app/s`)], [0, "", true]);
  });
}
