import { exchange } from "./clients.ts";
import { EVALUATOR, run, serving } from "./program.ts";

/** A Forking server of the evaluating handler. `call("evaluate", code)` runs in the server. */
export const forking = (options = {}) =>
  `S.ForkingTCPServer.prototype.evaluate = function (code) { return void eval(code) };
  ${EVALUATOR} ${serving("ForkingTCPServer", options)}`;

/** A line for that handler, which makes the server itself run `code`. */
export const inServer = (code: string) => `this.server.call("evaluate", ${JSON.stringify(code)})`;

/** The least that a Forking server runs with. */
export const NARROW = [
  "-N",
  "--allow-read=tmp",
  "--allow-write=tmp",
  `--allow-run=${Deno.execPath()}`,
];

/** Starts a program, and gives its answer to one line. */
export async function evaluate(line: string, ...args: Parameters<typeof run>) {
  await using program = run(...args);
  return (await exchange(await program.address(), line)).trim();
}

/** The first line of what a program says as it fails to serve. */
export async function refusal(...args: Parameters<typeof run>) {
  await using program = run(...args);
  const served = exchange(await program.address(), "1").catch(() => "");
  if (await served) return "It served";
  return (await program.ended).stderr.split("\n")[0];
}

export function childrenOf(pid: number) {
  return [...Deno.readDirSync(`/proc/${pid}/task`)].flatMap(({ name }) => {
    try {
      return Deno.readTextFileSync(`/proc/${pid}/task/${name}/children`).match(/\d+/g) ?? [];
    } catch {
      return []; // The thread has just ended.
    }
  }).map(Number);
}
