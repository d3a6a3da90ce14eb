/** The FTP example, with curl and Python's ftplib. */

import { assertEquals, assertMatch } from "@std/assert";
import { digest, isRunning, onLinux, pattern, tempFolder, until } from "../support/basics.ts";
import { connect } from "../support/clients.ts";
import { childrenOf } from "../support/forking.ts";
import { run, serving } from "../support/program.ts";
import { CONCURRENT, named } from "../support/servers.ts";
import { attempt, outputOf, startExample } from "./programs.ts";

const EXAMPLE = new URL("../../examples/ftp_server.ts", import.meta.url);
const CONFIG = `${import.meta.dirname}/../../deno.json`;

/** So that a timer which is left behind keeps the program from exiting within a test's patience. */
const LONG_TIMEOUTS = "AbortSignal.timeout = AbortSignal.timeout.bind(null, 3_600_000);";

/** The example's handler in another mode. It serves the program's working folder. */
const ftp = (name: string, options = {}) =>
  run(`import { Ftp as Handler } from "${EXAMPLE}"; ${LONG_TIMEOUTS}` + serving(name, options), {
    flags: ["-A", `--config=${CONFIG}`],
  });

const FTPLIB = `
import ftplib, hashlib, sys
with ftplib.FTP() as ftp:
    ftp.connect("127.0.0.1", int(sys.argv[1]))
    ftp.login()
    ftp.cwd("tmp")
    digest = hashlib.sha256()
    ftp.retrbinary("RETR ../big file", digest.update)
    print(digest.hexdigest(), ftp.pwd(), ftp.nlst("/app"))`;

for (const name of named(CONCURRENT)) {
  Deno.test(`${name}: curl and ftplib fetch 30 MB byte for byte`, onLinux, async () => {
    await using server = ftp(name);
    const { port } = await server.address();
    const bytes = pattern(30e6);
    Deno.writeFileSync(`${server.folder}/big file`, bytes);
    const copy = `${server.folder}/copy`;
    await outputOf([
      "curl",
      "-sS",
      "--noproxy",
      "*",
      "-o",
      copy,
      `ftp://127.0.0.1:${port}/big%20file`,
    ]);
    assertEquals(await digest(Deno.readFileSync(copy)), await digest(bytes));
    assertEquals(
      await outputOf(["python3", "-c", FTPLIB, port]),
      `${await digest(bytes)} /tmp ['main.ts']\n`,
    );
    assertEquals(server.output.stderr, "");
  });

  Deno.test(
    `${name}: a client that leaves after PASV costs no descriptor, and no time`,
    onLinux,
    async () => {
      const options = { Threading: { maxThreads: 1 }, Forking: { maxRequestsPerChild: 99 } };
      await using server = ftp(name, {
        closeTimeout: null,
        ...Reflect.get(options, name.slice(0, -9)),
      });
      const address = await server.address();
      const { pid } = server.child;
      /** The TCP sockets of the server and its children. */
      function sockets() {
        const inodes = Deno.readTextFileSync("/proc/net/tcp").split("\n").map((row) =>
          row.trim().split(/ +/)[9]
        );
        return [pid, ...childrenOf(pid)]
          .flatMap((one) =>
            [...Deno.readDirSync(`/proc/${one}/fd`)].map(({ name }) => `/proc/${one}/fd/${name}`)
          )
          .filter((path) => {
            try {
              return inodes.includes(Deno.readLinkSync(path).match(/^socket:\[(\d+)/)![1]);
            } catch {
              return false;
            }
          }).length;
      }
      async function passive() {
        const client = await connect(address);
        await client.line();
        assertMatch((await client.ask("PASV"))!, /^227 /);
        return client;
      }
      for (let i = 0; i < 10; i++) {
        using _client = await passive();
        await until(() => sockets() === 3);
      }
      await until(() => sockets() === 1);

      using _idle = await passive();
      using waiting = await passive();
      assertMatch((await waiting.ask("RETR app/main.ts"))!, /^150 /);
      server.child.kill("SIGINT");
      await until(() => !isRunning(pid));
      const { code, stderr } = await server.ended;
      assertEquals([code, stderr], [0, ""]);
    },
  );
}

Deno.test("the FTP example stays inside its folder", async () => {
  using folder = tempFolder();
  Deno.mkdirSync(`${folder.path}/pub`);
  Deno.writeTextFileSync(`${folder.path}/pub/open`, "for all");
  Deno.writeTextFileSync(`${folder.path}/pub-secret`, "for none");
  Deno.symlinkSync("../pub-secret", `${folder.path}/pub/link`);
  Deno.symlinkSync("..", `${folder.path}/pub/up`);
  await using example = await startExample("ftp_server", [`${folder.path}/pub`]);
  const fetched = await attempt([
    "curl",
    "-s",
    "--noproxy",
    "*",
    `ftp://127.0.0.1:${example.port}/open`,
  ]);
  assertEquals(fetched.stdout, "for all");
  using client = await connect(example.address);
  await client.line();
  const paths = ["../pub-secret", `${folder.path}/pub-secret`, "link", "up/pub-secret", "a\0b"];
  for (const line of [...paths.map((path) => `RETR ${path}`), "CWD up", "NLST up", "SIZE link"]) {
    assertMatch((await client.ask(line))!, /^550 /, line);
  }
  assertMatch((await client.ask("STOR new"))!, /^502 /);
  await client.ask("CDUP");
  assertEquals([await client.ask("PWD"), example.stderr.items], ['257 "/"\r', []]);
});
