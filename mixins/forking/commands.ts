/**
 * Finds and kills the commands (subprocesses) that request handlers have started in a child process
 * of the server. Each child leads its own Unix session, and a command stays in that session unless
 * it is detached. A command also inherits an environment variable whose value, the *mark*,
 * identifies the request that started the command.
 */

export const REQUEST_VARIABLE = "SOCKETSERVER_REQUEST";

/**
 * Returns the mark of the request with this id. Marks wrap around to bound memory, because the C
 * library never frees a value that an environment variable has had.
 */
export function markOfRequest(id: number): string {
  return String(id % 65_536);
}

/**
 * A script that kills the commands of a request whose child was stopped by force. It kills each
 * process of the session `Deno.args[0]` that has the mark `Deno.args[1]`, and each that has no
 * mark, such as a command started with a cleared environment. A process with another mark is
 * spared, because an earlier request left it running. A command may fork during the scan of
 * `/proc`, so the scan repeats until it finds no new process.
 * Outside Linux, the script kills the child's whole process group.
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
 * The options for a Deno process that runs {@linkcode KILL}. The caller appends two arguments: the
 * child's pid, which is also the id of the child's session, and the request's mark. The server may
 * lack the Deno permissions to read `/proc` or send signals, and `deno eval` has them all.
 */
export const KILLER: Deno.CommandOptions & { args: string[] } = {
  args: ["eval", "--no-config", KILL],
  stdin: "null",
  stdout: "null",
  detached: true,
};
