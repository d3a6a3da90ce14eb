/**
 * Runs each test file in a process of its own, four at a time.
 *
 *     deno task test                      every `*_test.ts` under `tests/`
 *     deno task test tests/heartbeat      only these files and folders
 *     deno task test --filter=closing     a flag goes to `deno test`, with its value after "="
 *
 * `deno test --parallel` would run them as threads of one process. A child that one file starts then
 * holds the sockets of all the others until it has loaded its program, and a port that a test has
 * just closed is still in use.
 *
 * @module
 */
import { join } from "node:path";
import { stripVTControlCharacters } from "node:util";

/** More than the cores of a small machine, since the tests spend half their time waiting. */
const JOBS = 4;

function testFilesAt(path: string): string[] {
  if (!Deno.statSync(path).isDirectory) return [path];
  return [...Deno.readDirSync(path)]
    .filter(({ name, isDirectory }) => isDirectory || name.endsWith("_test.ts"))
    .flatMap(({ name }) => testFilesAt(join(path, name)));
}

function denoTest(args: string[], output: "piped" | "inherit"): Promise<Deno.CommandOutput> {
  const options = { args: ["test", "-A", ...args], stdout: output, stderr: output };
  return new Deno.Command(Deno.execPath(), { ...options, stdin: "null" }).output();
}

const flags = Deno.args.filter((arg) => arg.startsWith("-"));
const paths = Deno.args.filter((arg) => !arg.startsWith("-"));
const files = (paths.length > 0 ? paths : ["tests"]).flatMap(testFilesAt).sort();

// Checking the types once is far quicker than once for each file.
if (!(await denoTest(["--no-run", "--quiet", ...flags, ...files], "inherit")).success) Deno.exit(1);

const unchecked = flags.includes("--no-check") ? flags : ["--no-check", ...flags];
const waiting = files.values();
const failures = new Map<string, string>();
const counts = { passed: 0, failed: 0 };

async function work(): Promise<void> {
  for (const file of waiting) {
    const { success, stdout, stderr } = await denoTest([...unchecked, file], "piped");
    const report = [stdout, stderr].map((bytes) => new TextDecoder().decode(bytes)).join("");
    const summary = /^\w+ \| (\d+) passed.*? \| (\d+) failed/m.exec(
      stripVTControlCharacters(report),
    );
    counts.passed += Number(summary?.[1] ?? 0);
    counts.failed += Number(summary?.[2] ?? 0);
    if (success) console.log(report.trim());
    else failures.set(file, report.trim());
  }
}

await Promise.all(Array.from({ length: JOBS }, work));

// Failures come last, where the end of a log shows them.
for (const report of failures.values()) console.log(report);
for (const file of failures.keys()) console.log(`Failed: ${file}`);
const ok = failures.size === 0 && counts.passed > 0;
console.log(`\n${ok ? "ok" : "FAILED"} | ${counts.passed} passed | ${counts.failed} failed`);
Deno.exit(ok ? 0 : 1);
