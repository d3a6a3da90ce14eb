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

/**
 * The hosts that Deno lets a program import from by default, unless `--allow-import` has a list.
 */
const REGISTRIES = [
  "jsr.io",
  "deno.land",
  "esm.sh",
  "raw.esm.sh",
  "cdn.jsdelivr.net",
  "raw.githubusercontent.com",
  "gist.githubusercontent.com",
].map((host) => `${host}:443`);

const JSR = /^jsr\.io(:443)?$/;

/**
 * Returns the hosts that a child needs in `--allow-import` to load `modules`. Hosts that the server
 * itself may not import from are left out.
 */
function hostsOf(modules: string[]): string[] {
  return modules.map((module) => new URL(module))
    .filter(({ host }) => host !== "" && holds("import", host))
    .map(({ host, port, protocol }) =>
      port || !hasExceptions("import") ? host : `${host}:${protocol === "http:" ? 80 : 443}`
    );
}

/** A snapshot of the permissions that a child gets, taken when this object is constructed. */
export class PermissionFlags {
  readonly #grants: Record<Name, Grant>;
  readonly #deniedRegistries: string[];
  readonly #key: string;

  /**
   * `modules` are the URLs that the child has to import. Throws if `wanted` asks for more than the
   * server has.
   */
  constructor(wanted: Deno.PermissionOptions, modules: string[], context: GrantContext) {
    const entries = NAMES.map((name) => [name, grantOf(name, wanted, context)]);
    const grants = this.#grants = Object.fromEntries(entries) as Record<Name, Grant>;
    if (grants.import !== true) {
      const hosts = [...grants.import, ...hostsOf(modules)];
      // Any list of hosts replaces Deno's default list, `REGISTRIES`. So a child that was given no
      // list and needs only jsr.io, which is on the default list, is left without one.
      const needsList = grants.import.length > 0 || hosts.some((host) => !JSR.test(host));
      if (needsList) grants.import = hosts;
    }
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

  /**
   * Returns the child's command-line flags. Besides the permissions in the snapshot, the flags
   * grant access to the socket at `path`, on which the child talks to the server, and to `folder`,
   * which holds that socket. If the child may run subprocesses, the flags also grant access to
   * `REQUEST_VARIABLE`, the environment variable that records which request started a subprocess.
   */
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

  /**
   * Extends the message of a child's `NotCapable` error. The added text points to
   * `childPermissions`, the server's setting that decides what a child may do. Deno's own message
   * only suggests an `--allow-*` flag, which the server may already have.
   */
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
