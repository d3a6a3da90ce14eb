/** Each release's handlers in the sixteen servers, with only the permissions of its manual. */
import { assertEquals } from "@std/assert";
import { ask, exchange } from "./clients.ts";
import { HERE, project, RELEASES, ROOT } from "./deno_process.ts";

/** The row of the transport and the row of the mode, which every release's manual gives alike. */
function flagsFor(mode: string, transport: string, folder: string) {
  const ends = transport === "UnixDatagram" ? ["server", "client"] : ["server"];
  const paths = transport.startsWith("Unix") ? ends.map((end) => `${folder}/${end}`) : [];
  const net = { TCP: ["127.0.0.1:0"], UDP: ["127.0.0.1"] }[transport] ??
    paths.map((path) => `unix:${path}`);
  const write = mode === "Forking" ? [folder] : paths;
  const read = mode === "Threading" ? [...paths, ROOT] : write;
  return [
    ...mode === "Forking" ? ["--allow-net", "--allow-run=deno"] : [`--allow-net=${net}`],
    ...read.length > 0 ? [`--allow-read=${read}`] : [],
    ...write.length > 0 ? [`--allow-write=${write}`] : [],
    ...transport === "UDP" || transport === "UnixDatagram" ? ["--unstable-net"] : [],
  ];
}

for (const release of RELEASES) {
  for (const mode of ["", "Async", "Threading", "Forking"]) {
    for (const transport of ["TCP", "UDP", "UnixStream", "UnixDatagram"]) {
      const name = `${mode}${transport}Server`;
      Deno.test(`${release}'s handler serves in ${name}, with the manual's flags`, async () => {
        using user = project();
        const unix = transport.startsWith("Unix");
        await using run = user.deno("run", [
          ...flagsFor(mode, transport, user.path),
          ...[`${HERE}${release}/modes.ts`, name, ...unix ? [`${user.path}/server`] : []],
        ]);
        const { address, pid } = JSON.parse(await run.line(/address/));
        const reply = /UDP|Datagram/.test(transport)
          ? ask(address, "one\ntwo\n", unix ? `${user.path}/client` : undefined)
          : exchange(address, "one\ntwo\n");
        const { code, stderr } = await run.ended;
        assertEquals({ code, stderr }, { code: 0, stderr: "" });
        const [words, place] = (await reply).split(" from ");
        const where = place === "worker" ? "Threading" : place === String(pid) ? "" : "Forking";
        assertEquals([words, where], ["ONE TWO", mode.replace("Async", "")]);
      });
    }
  }
}
