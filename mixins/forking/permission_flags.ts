import { reword } from "../../servers/runtime/faults.ts";
import type { ChannelPaths } from "./channel.ts";
import { REQUEST_VARIABLE } from "./commands.ts";
import {
  exceptionsOf,
  type Grant,
  type GrantContext,
  grantOf,
  hasExceptions,
  holds,
  type Name,
  NAMES,
} from "./grants.ts";

/** Deno lets a program import from these unless `--allow-import` names others. */
const REGISTRIES = [
  "jsr.io",
  "deno.land",
  "esm.sh",
  "raw.esm.sh",
  "cdn.jsdelivr.net",
  "raw.githubusercontent.com",
  "gist.githubusercontent.com",
].map((host) => `${host}:443`);

/** The hosts of `modules` that the server may import from, and a child could not unless told. */
function hostsOf(modules: string[]): string[] {
  return modules.map((module) => new URL(module))
    // Naming any host takes away Deno's own list of registries, so none is named without need.
    .filter(({ host }) => host !== "" && host !== "jsr.io" && holds("import", host))
    .map(({ host, port, protocol }) =>
      port || !hasExceptions("import") ? host : `${host}:${protocol === "http:" ? 80 : 443}`
    );
}

/** The permissions that a child would get if it started now. */
export class PermissionFlags {
  readonly #grants: Record<Name, Grant>;
  readonly #deniedRegistries: string[];
  readonly #key: string;

  /** `modules` are those that the child has to load. Throws for more than the server holds. */
  constructor(wanted: Deno.PermissionOptions, modules: string[], context: GrantContext) {
    const entries = NAMES.map((name) => [name, grantOf(name, wanted, context)]);
    const grants = this.#grants = Object.fromEntries(entries) as Record<Name, Grant>;
    if (grants.import !== true) grants.import.push(...hostsOf(modules));
    this.#deniedRegistries = grants.import === true || grants.import.length > 0
      ? []
      : REGISTRIES.filter((host) => !holds("import", host));
    this.#key = JSON.stringify([grants, this.#deniedRegistries]);
  }

  get mayRunCommands(): boolean {
    return this.#grants.run === true || this.#grants.run.length > 0;
  }

  equals(other: PermissionFlags): boolean {
    return this.#key === other.#key;
  }

  /** The flags, with what the child needs for its channel and to mark its commands. */
  toArgs({ folder, path }: ChannelPaths): string[] {
    const needed: Partial<Record<Name, string[]>> = {
      read: [path],
      write: [folder],
      net: [`unix:${path}`],
      env: this.mayRunCommands ? [REQUEST_VARIABLE] : [],
    };
    const allowed = NAMES.flatMap((name) => {
      const grant = this.#grants[name];
      if (grant === true) return [`--allow-${name}`];
      const scopes = [...grant, ...needed[name] ?? []];
      return scopes.length > 0 ? [`--allow-${name}=${scopes}`] : [];
    });
    const denied = this.#deniedRegistries;
    return denied.length > 0 ? [...allowed, `--deny-import=${denied}`] : allowed;
  }

  /** When Deno refuses a child something, it advises a flag that the server may well have. */
  explain(error: unknown): void {
    if (!(error instanceof Deno.errors.NotCapable)) return;
    const name = NAMES.find((name) => error.message.startsWith(`Requires ${name} access`));
    if (!name || this.#grants[name] === true) return;
    const why = hasExceptions(name) ? `, and ${exceptionsOf(name)}` : "";
    reword(
      error,
      `${error.message}. For a child, name it in childPermissions too: "inherit" passes on only ` +
        `what the server holds in full${why}`,
    );
  }
}
