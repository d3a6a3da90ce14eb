/**
 * Makes the `@std` imports resolve. If JSR can be reached, nothing needs doing. Otherwise this
 * script links the stand-ins of `tools/fallback/` into `.linked/`, which `deno.json` lists under
 * `links`.
 *
 *     deno task setup             link only if JSR cannot be reached
 *     deno task setup --offline   link without asking JSR
 *     deno task setup --unlink    go back to the real packages
 *
 * @module
 */
import { existsSync } from "node:fs";
import config from "../deno.json" with { type: "json" };

const PACKAGES = ["assert", "cli", "log"] as const;
const ROOT = new URL("../", import.meta.url);
const LINKED = new URL(".linked/", ROOT);
/**
 * How long to wait for JSR. Some firewalls drop packets silently, so the check could otherwise
 * hang.
 */
const CHECK_TIMEOUT_MS = 20_000;

function specifierOf(name: typeof PACKAGES[number]): string {
  return config.imports[`@std/${name}`];
}

async function packagesResolve(): Promise<boolean> {
  const { success } = await new Deno.Command(Deno.execPath(), {
    args: ["cache", "--no-config", "--no-lock", ...PACKAGES.map(specifierOf)],
    signal: AbortSignal.timeout(CHECK_TIMEOUT_MS),
  }).output();
  return success;
}

/**
 * Writes a package into `.linked/` for each stand-in. The package only re-exports the stand-in, so
 * an edit to `tools/fallback/` takes effect without running this script again.
 */
function link(): void {
  for (const name of PACKAGES) {
    const folder = new URL(`${name}/`, LINKED);
    const version = specifierOf(name).split("@").at(-1);
    const manifest = { name: `@std/${name}`, version, exports: "./mod.ts" };
    Deno.mkdirSync(folder, { recursive: true });
    Deno.writeTextFileSync(
      new URL("mod.ts", folder),
      `export * from "../../tools/fallback/${name}.ts";\n`,
    );
    Deno.writeTextFileSync(new URL("deno.json", folder), `${JSON.stringify(manifest, null, 2)}\n`);
  }
}

function isLinked(): boolean {
  return PACKAGES.every((name) => existsSync(new URL(`${name}/deno.json`, LINKED)));
}

const [flag, ...extra] = Deno.args;
if (extra.length > 0 || ![undefined, "--offline", "--unlink"].includes(flag)) {
  console.error(`Cannot set up with "${Deno.args.join(" ")}": give --offline, --unlink or nothing`);
  Deno.exit(2);
}

if (flag === "--unlink") {
  if (existsSync(LINKED)) Deno.removeSync(LINKED, { recursive: true });
  console.error("The @std packages now come from JSR.");
} else if (!isLinked() && (flag === "--offline" || !await packagesResolve())) {
  link();
  console.error(
    `${flag ? "Offline" : "JSR cannot be reached"}: using the stand-ins in tools/fallback/ for ` +
      "@std/assert, @std/cli and @std/log (undo with `deno task setup --unlink`).",
  );
}
