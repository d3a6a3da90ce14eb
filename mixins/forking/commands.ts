/**
 * The commands that a child's handlers run. They stay in the child's session unless they are
 * detached, and inherit a variable that tells which of its requests started them.
 */

export const REQUEST_VARIABLE = "SOCKETSERVER_REQUEST";

/** The values repeat, because the C library keeps each that a variable has ever had. */
export function markOfRequest(id: number): string {
  return String(id % 65_536);
}

/**
 * Kills the session `Deno.args[0]`, but for what was left by other requests than `Deno.args[1]`. A
 * command may fork meanwhile, so it looks until it finds no new one.
 */
const KILL = `
  const [session, mark] = Deno.args;
  const attempt = (action) => { try { return action(); } catch { return ""; } };
  const read = (pid, file) => attempt(() => Deno.readTextFileSync("/proc/" + pid + "/" + file));
  const sessionOf = (pid) => read(pid, "stat").split(") ").at(-1).split(" ")[3];
  const variable = /(?:^|\\0)${REQUEST_VARIABLE}=(\\d+)/;
  const markOf = (pid) => read(pid, "environ").match(variable)?.[1];
  const shouldKill = (pid) => sessionOf(pid) === session && (markOf(pid) ?? mark) === mark;
  if (Deno.build.os !== "linux") attempt(() => Deno.kill(-session, "SIGKILL"));
  else for (let killed = new Set(), before = -1; killed.size > before;) {
    before = killed.size;
    for (const { name } of Deno.readDirSync("/proc")) {
      if (shouldKill(name) && killed.add(name)) attempt(() => Deno.kill(+name, "SIGKILL"));
    }
  }`;

/**
 * How to start the Deno that does it, given the child's pid and its request's mark as two more
 * arguments. The server may not be allowed to look at processes, or to signal them, itself.
 */
export const KILLER: Deno.CommandOptions & { args: string[] } = {
  args: ["eval", "--no-config", KILL],
  stdin: "null",
  stdout: "null",
  detached: true,
};
