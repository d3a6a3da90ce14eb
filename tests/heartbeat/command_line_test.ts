import { assertEquals, assertFalse, assertStringIncludes, assertThrows } from "@std/assert";
import config from "../../deno.json" with { type: "json" };
import { Flags, UsageError } from "../../heartbeat/cli/flag_parser.ts";
import { parseDuration } from "../../heartbeat/protocol/duration.ts";
import { command, finish, KEY, Process, scratch, Server } from "./harness.ts";

const LOOPBACK = "--host 127.0.0.1 --port 0";

type Case = [name: "server" | "client", args: string, says: string, permissions?: string];

/** Each case has to end with `status`, and say one line. */
async function assertOneLine(status: number, cases: Case[]): Promise<void> {
  await Promise.all(cases.map(async ([name, args, says, permissions = "-NRW"]) => {
    const line = command(name, args.match(/\S+/g) ?? [], permissions.split(" "));
    const { code, stdout, stderr } = await finish(line);
    assertEquals([code, stdout, stderr.length], [status, [], 1], `${args}: ${stderr}`);
    assertStringIncludes(stderr[0], says);
    assertFalse(stderr[0].includes("secret"));
  }));
}

Deno.test("a duration is seconds, or has a unit", () => {
  const durations = ["0.5", ".5", "500ms", "15s", "10m", "1.5h", "7d"];
  assertEquals(durations.map(parseDuration), [0.5, 0.5, 0.5, 15, 600, 5400, 604_800]);
  for (const text of ["", "s", "-1", "1e3", "5 s", "1w", "1m30s", "0x10", "1,5", "Infinity"]) {
    assertEquals(parseDuration(text), NaN, text);
  }
});

Deno.test("a flag has no spelling but those of the help, whichever parser is behind it", () => {
  const parse = (...args: string[]) => new Flags(args, ["name"], ["leave"]);
  const mistakes = {
    "Unknown flag": [
      ...["--no-leave", "--no-leave=1", "--no-name=a", "--_ a", "--_=a", "-_ a", "--_.a=1"],
      ...["--name.a=1", "--__proto__ a", "--constructor", "-leave", "---leave", "--=a", "-5"],
    ],
    "true, false or none": ["--leave=", "--leave=no", "--leave=0", "--leave=False"],
    "without a value": [
      "--name",
      "--name=",
      "--name ",
      "--name -",
      "--name -- a",
      "--name --leave",
    ],
  };
  for (const [says, lines] of Object.entries(mistakes)) {
    for (const line of lines) assertThrows(() => parse(...line.split(" ")), UsageError, says, line);
  }
  const flags = parse("007", "--leave", "-", "--name=-a=b", "--", "--leave=1");
  assertEquals(flags.positionals, ["007", "-", "--leave=1"]);
  assertEquals([flags.has("leave"), flags.text("name")], [true, "-a=b"]);
  assertEquals(["true", "1e3"].map((value) => parse("--name", value).text("name")), [
    "true",
    "1e3",
  ]);
});

Deno.test("a switch takes true or false, and leaves any other word that follows it", () => {
  const meanings = {
    "--leave true a": [true, "a"],
    "--leave false a": [false, "a"],
    "--leave=true false": [true, "false"],
    "--leave=false": [false],
    "--leave --leave false": [false],
    "--leave false true": [false, "true"],
    "--leave False": [true, "False"],
    "--leave -- false": [true, "false"],
  };
  for (const [line, meaning] of Object.entries(meanings)) {
    const flags = new Flags(line.split(" "), [], ["leave"]);
    assertEquals([flags.has("leave"), ...flags.positionals], meaning, line);
  }
});

Deno.test("--json true, --json false and --once true reach the commands", async () => {
  await using json = await Server.start(["--json", "true", "--help", "false"]);
  await using text = new Process(command("server", [...LOOPBACK.split(" "), "--json", "false"]));
  assertStringIncludes(await text.stdout.find(() => true), "INFO Listening for beats");
  const once = await finish(command("client", ["--once", "true", json.address, "--leave=false"]));
  assertEquals(once, { code: 0, stdout: [], stderr: [] });
  await json.event("new", "127.0.0.1");
});

Deno.test("both commands give their help and version, with no permission", async () => {
  for (const name of ["server", "client"] as const) {
    const help = await finish(command(name, ["--help"], []));
    assertEquals(help.code, 0);
    assertStringIncludes(help.stdout.join("\n"), "--key-file FILE");
    const version = await finish(command(name, ["--version"], []));
    assertEquals(version, { code: 0, stdout: [config.version], stderr: [] });
  }
});

Deno.test("a bad flag or value is one line that names it, and status 2", () =>
  assertOneLine(2, [
    ["server", `${LOOPBACK} --webhok=http://127.0.0.1/secret`, "Unknown flag --webhok"],
    ["server", `${LOOPBACK} --webhook ftp://127.0.0.1/secret`, "--webhook"],
    ["server", `${LOOPBACK} http://127.0.0.1/secret`, 'Unexpected argument "http://127.0.0.1"'],
    ["server", "--host 127.0.0.1 --port 65536", '--port "65536"'],
    ["server", "--host 127.0.0.1:80", '--host "127.0.0.1:80"'],
    ["server", `${LOOPBACK} --timeout 0`, '--timeout "0"'],
    ["server", `${LOOPBACK} --timeout -5`, '--timeout "-5"'],
    ["server", `${LOOPBACK} --timeout --json`, "--timeout without a value"],
    ["server", `${LOOPBACK} --timeout 1 --timeout=2`, "--timeout twice"],
    ["server", `${LOOPBACK} --threads 1.5`, '--threads "1.5"'],
    ["server", `${LOOPBACK} --http localhost`, '--http "localhost"'],
    ["server", `${LOOPBACK} --json=no`, "--json"],
    ["server", `${LOOPBACK} --webhook-format slack`, "one of json, discord"],
    ["server", `${LOOPBACK} --remind 1h`, "--remind with no webhook"],
    ["client", "127.0.0.1 --timeout 0", '--timeout "0"'],
    ["client", "127.0.0.1 --no-leave=1", "Unknown flag --no-leave"],
    ["client", "127.0.0.1 --_ x", "Unknown flag --_"],
    ["client", "", "No SERVER"],
    ["client", "127.0.0.1:0", '"127.0.0.1:0"'],
    ["client", "127.0.0.1 --period 30d", '--period "30d"'],
    ["client", `127.0.0.1 --name ${"a".repeat(254)}`, "--name"],
    ["client", "127.0.0.1 --away 1m --leave", "--away and --leave"],
  ]));

Deno.test("any other failure to start is one line with the fix, and status 1", async () => {
  using folder = scratch();
  const state = folder.path("state");
  const keys = folder.write("keys", KEY);
  await using running = await Server.start(["--state", state, "--http", "0"], ["-NRW"]);
  const narrow = "--allow-net=127.0.0.1:0";
  await assertOneLine(1, [
    ["server", LOOPBACK, "--allow-net", "-R"],
    ["server", `${LOOPBACK} --threads 2`, "-R", "-N"],
    ["server", `${LOOPBACK} --expect ${keys}`, "--allow-read", "-N"],
    ["server", `${LOOPBACK} --expect ${folder.path("missing")}`, "no such file"],
    ["server", `${LOOPBACK} --state ${folder.path("new")}`, "--allow-write", "-NR"],
    ["server", `${LOOPBACK} --state ${state}`, "another monitor is using it"],
    ["server", `${LOOPBACK} --http ${running.listening.httpPort}`, "another with --http"],
    ["server", `${LOOPBACK} --webhook http://127.0.0.2/secret`, "reach 127.0.0.2:80", narrow],
    ["client", running.address, "--allow-net", "-R"],
    ["client", running.address, running.address, "--allow-net=0.0.0.0:0"],
    ["client", `localhost:${running.listening.port}`, "--allow-net", "-R"],
    ["client", `${running.address} --key-file ${keys}`, "--allow-sys", "-NR"],
  ]);
});
