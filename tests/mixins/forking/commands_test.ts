/** What becomes of the commands that a child's handlers run. */

import { assert, assertEquals } from "@std/assert";
import { isRunning, onLinux, until } from "../../support/basics.ts";
import { connect, exchange } from "../../support/clients.ts";
import { forking, NARROW } from "../../support/forking.ts";
import { run } from "../../support/program.ts";

/** A line that starts a `sleep` beneath a shell, and gives its pid. It ends by itself in time. */
const start = (options = {}) =>
  `(new Deno.Command("/bin/sh", { args: ["-c", "sleep 100 >&- & echo $!"], ` +
  `stdout: "piped", stderr: "null", ...${JSON.stringify(options)} }).spawn().output())` +
  `.then(({ stdout }) => new TextDecoder().decode(stdout).trim())`;

const PROGRAMS = `${Deno.execPath()},/bin/sh`;
const ways = (options: object): Record<string, Parameters<typeof run>> => ({
  "every permission": [forking(options)],
  "a list of programs": [
    forking({ ...options, childPermissions: { run: ["/bin/sh"] } }),
    { flags: [...NARROW, `--allow-run=${PROGRAMS}`] },
  ],
});

function test(title: string, body: (own: (pid: number) => number) => Promise<void>) {
  Deno.test(title, onLinux, async () => {
    using stack = new DisposableStack();
    await body((pid) => stack.adopt(pid, () => isRunning(pid) && Deno.kill(pid, "SIGKILL")));
  });
}

for (const [way, args] of Object.entries(ways({ maxRequestsPerChild: 99, maxChildren: 1 }))) {
  for (const hang of ["new Promise(() => {})", "for (;;);", "Deno.exit()"]) {
    test(`with ${way}, a child that ends in ${hang} takes only that request's commands`, async (own) => {
      await using program = run(...args);
      const address = await program.address();
      const left = own(Number(await exchange(address, start())));
      await exchange(address, `this.server.call("evaluate", "this.requestTimeout = 3")`);
      using client = await connect(address);
      const detached = own(Number(await client.ask(start({ detached: true }))));
      const hung = own(Number(await client.ask(start())));
      const bare = own(Number(await client.ask(start({ clearEnv: true }))));
      const env = { NOTE: "not SOCKETSERVER_REQUEST=65535" };
      const quoting = own(Number(await client.ask(start({ clearEnv: true, env }))));
      assert([left, detached, hung, bare, quoting].every(isRunning));
      await client.send(`${hang}\n`);
      await until(() => ![hung, bare, quoting].some(isRunning));
      program.child.kill("SIGINT");
      await program.ended;
      assertEquals([isRunning(left), isRunning(detached)], [true, true]);
    });
  }
}

for (const signal of ["SIGINT", "SIGKILL"] as const) {
  test(`a server that gets ${signal} leaves only the commands of handlers that had ended`, async (own) => {
    await using program = run(forking({ closeTimeout: 0.1 }));
    const address = await program.address();
    const left = own(Number(await exchange(address, start())));
    using client = await connect(address);
    const hung = own(Number(await client.ask(start())));
    program.child.kill(signal);
    await program.ended;
    await until(() => !isRunning(hung));
    assert(isRunning(left));
  });
}
