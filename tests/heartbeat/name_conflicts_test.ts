import { assertEquals, assertMatch } from "@std/assert";
import { fleet, Simulation } from "./simulation.ts";

const ALIKE = [["web-1.example.com", "web-1"], ["web-1", "web-1.example.com"], ["192.0.2.1", "db"]];

for (const [listed, beating] of ALIKE) {
  Deno.test(`${listed} is listed and ${beating} beats: one hint that they are one machine`, async () => {
    for (const lateBy of [0, 30]) {
      const monitor = new Simulation({ expected: [listed] });
      await monitor.run(lateBy);
      await monitor.run(60, [beating]);
      assertEquals(monitor.warnings, [
        `${listed} is expected but silent, and ${beating} beats: they look like one machine. ` +
        `If so, list it as ${beating}, or give its client --name ${listed}`,
      ]);
    }
  });
}

Deno.test("a listed address whose client takes a name gets the hint once it is down", async () => {
  const monitor = new Simulation({ expected: ["192.0.2.1"] });
  monitor.beat({});
  await monitor.run(15, ["db"]);
  assertEquals(monitor.warnings, []);
  await monitor.run(5, ["db"]);
  assertMatch(monitor.warnings.join("\n"), /^192.0.2.1 is expected but silent, and db beats.*$/);
});

Deno.test("machines that only resemble each other get no hint", async () => {
  const expected = ["web.a.example", "db", "db.example", "mail.example", "10.0.0.1"];
  const monitor = new Simulation({ expected });
  monitor.beat("mail.example", "198.51.100.9");
  await monitor.run(60, ["web.b.example", "db", "mail", "10"]);
  assertEquals(monitor.warnings, []);
});

Deno.test("a whole fleet that is listed under longer names gets twenty hints", async () => {
  const monitor = new Simulation({ expected: fleet(2000).map((name) => `${name}.example`) });
  await monitor.run(10, fleet(2000));
  assertEquals(monitor.warnings.length, 20);
  assertMatch(monitor.warnings[19], /No more of this kind/);
});

async function warningsAfter(addresses: number[], seconds: number, timeout?: number) {
  const monitor = new Simulation();
  for (const address of addresses) {
    monitor.beat({ name: "vm", timeout }, `192.0.2.${address}`);
    await monitor.run(seconds);
  }
  return monitor.warnings;
}

const rounds = (...addresses: number[]) => Array(10).fill(addresses).flat();

Deno.test("a name that keeps alternating between addresses gets one warning", async () => {
  assertEquals(await warningsAfter(rounds(1, 2), 2.5), [
    "vm keeps alternating between 192.0.2.2 and 192.0.2.1. If these are two machines, " +
    "each hides the other's death: give each its own --name",
  ]);
  assertEquals((await warningsAfter(rounds(1, 2, 3), 2)).length, 1);
  assertEquals((await warningsAfter(rounds(1, 2), 30, 100)).length, 1);
});

Deno.test("a machine that roams, fails over and back, or commutes gets no warning", async () => {
  assertEquals(await warningsAfter([1, 2, 3, 4, 5, 6, 7, 8], 5), []);
  assertEquals(await warningsAfter([1, 2, 1, 1, 1], 5), []);
  assertEquals(await warningsAfter(rounds(1, 1, 1, 1, 1, 2, 2, 2, 2, 2), 5), []);
});

Deno.test("a signing clone whose clock lags gets the warning, and a plain repeat does not", async () => {
  for (const [second, expected] of [["192.0.2.2", 1], ["192.0.2.1", 0]] as const) {
    const monitor = new Simulation();
    for (let i = 0; i < 10; i++) {
      monitor.beat({ name: "vm", stamp: monitor.wall }, "192.0.2.1");
      monitor.beat({ name: "vm", stamp: monitor.wall - 9000 }, second);
      await monitor.run(5);
    }
    assertEquals(monitor.warnings.filter((line) => line.startsWith("vm keeps")).length, expected);
  }
});
