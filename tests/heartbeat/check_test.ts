import { assertEquals, assertStringIncludes, assertThrows } from "@std/assert";
import { StateFile } from "../../heartbeat/storage/state_file.ts";
import { command, finish, KEY, scratch, Server, webhook } from "./harness.ts";

const check = (args: string[], permissions = ["-NRW"]) =>
  finish(command("server", ["--host", "127.0.0.1", "--check", ...args], permissions));

Deno.test("--check passes beside a running monitor, and binds, writes and posts nothing", async () => {
  using folder = scratch();
  await using hook = webhook();
  const files = [
    ...["--expect", folder.write("hosts", "web-[1:3]")],
    ...["--key-file", folder.write("keys", KEY)],
    ...["--state", folder.path("state")],
  ];
  const passed = {
    code: 0,
    stdout: ["The flags and files are in order. Expected hosts: 3. Keys: 1."],
    stderr: [],
  };
  assertEquals(await check(files, ["-RW"]), passed);
  assertEquals([...Deno.readDirSync(folder.path(""))].length, 2);

  await using running = await Server.start([...files, "--http", "0"], ["-NRW"]);
  const { port, httpPort } = running.listening;
  const taken = ["--port", `${port}`, "--http", `${httpPort}`, "--webhook", hook.url];
  assertEquals([await check([...files, ...taken]), hook.messages.items], [passed, []]);
});

Deno.test("--check fails with the cause for what would stop a start", async () => {
  using folder = scratch();
  const bad = folder.write("bad", "web 1");
  const cases: [args: string[], status: number, says: string, permission?: string][] = [
    [["--timeout", "soon"], 2, '--timeout "soon"'],
    [["--test-webhook"], 2, "both --check and --test-webhook"],
    [["--expect", bad], 1, 'line 1: "web 1" is not one host'],
    [["--expect", folder.write("json", '["web-1"]')], 1, "line 1: it looks like JSON"],
    [["--key-file", bad], 1, "line 1: a key is"],
    [["--state", bad], 1, "not written by this monitor"],
    [["--state", folder.path("no/state")], 1, "folder does not exist"],
    [["--state", folder.path("state")], 1, "--allow-write", "-NR"],
    [["--threads", "2"], 1, "run Deno with -R", "-N"],
    [["--webhook", "http://127.0.0.1/"], 1, "Cannot reach 127.0.0.1:80", "-R"],
  ];
  for (const [args, status, says, permission = "-NRW"] of cases) {
    const { code, stdout, stderr } = await check(args, [permission]);
    assertEquals([code, stdout, stderr.length], [status, [], 1], says);
    assertStringIncludes(stderr[0], says);
  }
});

Deno.test("--check refuses a state file that is cut short or overwritten, as a start does", async () => {
  const whole = Deno.readFileSync(new URL("fixtures/state_v2.sqlite", import.meta.url));
  const files = {
    "whole": whole,
    "cut in the first page": whole.subarray(0, 200),
    "cut between pages": whole.subarray(0, 8192),
    "cut in the last page": whole.subarray(0, -100),
    "overwritten": whole.slice().fill(0xff, 4096, 8192),
    "overwritten at the start": whole.slice().fill(0, 0, 16),
  };
  for (const [name, bytes] of Object.entries(files)) {
    using folder = scratch();
    const path = folder.write("state", bytes);
    const { code, stderr } = await check(["--state", path]);
    assertEquals([Deno.readFileSync(path), [...Deno.readDirSync(folder.path(""))].length], [
      bytes,
      1,
    ]);
    if (name === "whole") {
      assertEquals([code, stderr], [0, []]);
    } else {
      const { message } = assertThrows(() => new StateFile(path), Error, "it is damaged");
      assertEquals([code, stderr], [1, [message]], name);
    }
  }
});

Deno.test("--check leaves what a killed monitor wrote as it is, and needs only that file", async () => {
  using folder = scratch();
  const path = folder.path("state");
  await using killed = await Server.start(["--state", path], ["-NRW"]);
  await killed.send("PyHB name=a");
  await killed.event("new", "a");
  await killed.stop("SIGKILL");
  const contents = () => [path, `${path}-wal`].map((file) => Deno.readFileSync(file));
  const before = contents();
  for (const permissions of [["-RW"], [`--allow-read=${path}`, `--allow-write=${path}`]]) {
    assertEquals([(await check(["--state", path], permissions)).code, contents()], [0, before]);
  }
});

Deno.test("--check changes no data with permission for the state file alone", async () => {
  using folder = scratch();
  const bytes = Deno.readFileSync(new URL("fixtures/state_v2.sqlite", import.meta.url));
  const path = folder.write("state", bytes);
  new StateFile(path)[Symbol.dispose]();
  const before = Deno.readFileSync(path);
  const { code } = await check(["--state", path], [
    `--allow-read=${path}`,
    `--allow-write=${path}`,
  ]);
  assertEquals([code, Deno.readFileSync(path), Deno.statSync(`${path}-wal`).size], [0, before, 0]);
  new StateFile(path)[Symbol.dispose]();
  assertEquals([...Deno.readDirSync(folder.path(""))].length, 1);
});
