/** A state file that is deleted, moved or replaced under a running monitor. */
import { assertEquals, assertMatch } from "@std/assert";
import { StateFile } from "../../heartbeat/storage/state_file.ts";
import { scratch } from "./harness.ts";
import { Simulation } from "./simulation.ts";

const REWRITTEN = "The state file was deleted, so it has been written again";

/** A run in which `dead` goes down, and its alert cannot be delivered. */
async function withOutage(state: string): Promise<Simulation> {
  const monitor = new Simulation({ state, hook: () => ({ reason: "refused" }) });
  monitor.beat("dead");
  await monitor.run(20, ["live"]);
  return monitor;
}

function assertWhole(state: string): void {
  using file = new StateFile(state);
  assertEquals(Array.from(file.hosts(), (host) => `${host.name} ${host.state}`), [
    "dead down",
    "live up",
  ]);
  assertEquals(Array.from(file.changes(), ({ event }) => event), ["new", "new", "down"]);
  assertEquals(file.alerts()[0].event.event, "down");
  assertEquals(file.periods()[0].id, 0);
}

const remove = (...ends: string[]) => (state: string) =>
  ends.forEach((end) => Deno.removeSync(state + end));
const MISHAPS = {
  "is deleted": remove(""),
  "is deleted with its log": remove("", "-wal", "-shm"),
  "loses its log": remove("-wal"),
  "is moved": (state: string) => Deno.renameSync(state, `${state}.old`),
};
// Windows does not let an open file be deleted.
const ignore = Deno.build.os === "windows";

for (const [mishap, happen] of Object.entries(MISHAPS)) {
  Deno.test(`a state file that ${mishap} is written again`, { ignore }, async () => {
    for (const [seconds, end] of [[0, "stop"], [1, "kill"]] as const) {
      using folder = scratch();
      const monitor = await withOutage(folder.path("state"));
      happen(folder.path("state"));
      await monitor.run(seconds);
      await monitor[end]();
      assertEquals(monitor.warnings.filter((text) => text.includes("state file")), [REWRITTEN]);
      assertWhole(folder.path("state"));
    }
  });
}

Deno.test("a run with no webhook writes an earlier run's alerts again", { ignore }, async () => {
  using folder = scratch();
  const state = folder.path("state");
  await (await withOutage(state)).stop();
  const monitor = new Simulation({ state });
  Deno.removeSync(state);
  await monitor.stop();
  assertWhole(state);
});

Deno.test("a state file behind a symbolic link is not taken for deleted", { ignore }, async () => {
  using folder = scratch();
  Deno.symlinkSync(folder.write("target", ""), folder.path("state"));
  const monitor = new Simulation({ state: folder.path("state") });
  await monitor.run(5, ["a"]);
  await monitor.stop();
  assertEquals(monitor.warnings, []);
});

Deno.test("a lost folder or a replaced file is a failure until mended", { ignore }, async () => {
  using folder = scratch();
  const [inner, state] = [folder.path("inner"), folder.path("inner/state")];
  Deno.mkdirSync(inner);
  const monitor = await withOutage(state);
  const troubles: [cause: RegExp, happen: () => void, mend: () => void][] = [
    [
      /folder does not exist/,
      () => Deno.removeSync(inner, { recursive: true }),
      () => Deno.mkdirSync(inner),
    ],
    [/replaced/, () => Deno.renameSync(folder.write("other", "text"), state), () => {
      assertEquals(Deno.readTextFileSync(state), "text");
      Deno.removeSync(state);
    }],
    [/emptied/, () => Deno.truncateSync(state), () => Deno.removeSync(state)],
  ];
  for (const [cause, happen, mend] of troubles) {
    happen();
    await monitor.run(25, ["live"]);
    assertMatch(monitor.checker.saveFailure!, cause);
    assertMatch((await monitor.get("/metrics")).body, /^heartbeat_state_failing 1$/m);
    mend();
    await monitor.run(20, ["live"]);
    assertEquals(monitor.checker.saveFailure, undefined);
  }
  await monitor.stop();
  assertWhole(state);
});

Deno.test("saving goes on after the program revokes its permission to read", async () => {
  using folder = scratch();
  const path = folder.path("state");
  const source = `
    import { Simulation } from "${import.meta.resolve("./simulation.ts")}";
    const monitor = new Simulation({ state: ${JSON.stringify(path)} });
    Deno.permissions.revokeSync({ name: "read" });
    await monitor.run(2, ["live"]);
    await monitor.stop();
    console.log(monitor.warnings);`;
  const { stdout } = await new Deno.Command(Deno.execPath(), { args: ["eval", source] }).output();
  assertEquals(new TextDecoder().decode(stdout), "[]\n");
  using file = new StateFile(path);
  assertEquals(Array.from(file.hosts(), ({ name }) => name), ["live"]);
});
