/**
 * Works out the permissions of a child process, which must never exceed the server's. That is hard
 * to ensure, because Deno answers queries about only one permission or scope at a time. It never
 * lists what it has granted, or the *exceptions* that `--deny-*` flags make to a grant.
 */

import { type Rule, show } from "../../servers/runtime/rules.ts";

/** Each permission, with the field of its descriptor that holds a scope, such as a path or host. */
const SCOPES = {
  read: "path",
  write: "path",
  net: "host",
  env: "variable",
  sys: "kind",
  run: "command",
  ffi: "path",
  import: "host",
} as const;

export type Name = keyof typeof SCOPES;

export const NAMES = Object.keys(SCOPES) as Name[];

/** `true` grants the whole permission, and an array grants only the scopes in it. */
export type Grant = true | string[];

/** What {@linkcode grantOf} needs to know besides the server's own permissions. */
export interface GrantContext {
  /** The former path of the server's working folder, if that folder has been deleted. */
  readonly deletedFolder: string | undefined;
  variablesMatching(pattern: string): string[];
}

/**
 * Matches a network scope that names exactly one socket address. A host name does not match,
 * because it may resolve to any address.
 */
const ONE_ADDRESS = /^(unix:|vsock:|(\d+(\.\d+){3}|\[.+\]):\d+$)/;

function isGrant(value: unknown): boolean {
  if (!Array.isArray(value)) return value === "inherit" || typeof value === "boolean";
  return value.every((scope) => typeof scope === "string" || scope instanceof URL);
}

export const PERMISSIONS: Rule = {
  expected: '"inherit", "none", or an object such as { read: ["./data"], net: true }',
  accepts: (value) =>
    value === "inherit" || value === "none" ||
    (typeof value === "object" && value !== null && !Array.isArray(value) &&
      Object.entries(value).every(([name, grant]) =>
        Object.hasOwn(SCOPES, name) && isGrant(grant)
      )),
};

/**
 * Queries one of this process's permissions. Deno keeps every queried scope in memory, so never
 * pass a scope that is unique to one child, such as the path of its socket.
 */
function query(name: Name, scope?: string): Deno.PermissionStatus {
  return Deno.permissions.querySync({ name, [SCOPES[name]]: scope } as Deno.PermissionDescriptor);
}

/** Whether this process has the permission, and Deno reports no exception to it. */
export function holds(name: Name, scope?: string): boolean {
  const { state, partial } = query(name, scope);
  return state === "granted" && !partial;
}

export function hasExceptions(name: Name, scope?: string): boolean {
  return query(name, scope).partial;
}

/**
 * Returns the part of an error message that says which flags can have caused the exceptions to a
 * permission. Besides `--deny-write`, an `--allow-run` flag with a list causes exceptions to
 * `write`, because Deno then denies writes to the listed programs. So for `write`, the text also
 * names that flag, unless the server may run every program.
 */
export function exceptionsOf(name: Name): string {
  const implied = name === "write" && !holds("run");
  return `the server's ${name} access has exceptions, which Deno does not list (from ` +
    `--deny-${name}${implied ? ", or --allow-run=…, which forbids writing to its programs" : ""})`;
}

/**
 * Returns the reason why the server cannot grant `scope` to a child, or `undefined` if it can. An
 * undefined `scope` means the whole permission.
 */
function refusalReason(
  name: Name,
  scope: string | undefined,
  context: GrantContext,
): string | undefined {
  // A query for a folder reports the exceptions inside that folder. A query for a host, an address
  // range, or a pattern of environment variables such as `APP_*` does not report the exceptions
  // inside it. So such a scope is refused if the whole permission has any exception.
  const pattern = name === "env" && scope?.endsWith("*");
  const network = name === "net" || name === "import";
  const wide = pattern || (network && !ONE_ADDRESS.test(scope ?? ""));
  if (hasExceptions(name, wide ? undefined : scope)) {
    const each = network ? "each IP address with its port" : `each ${SCOPES[name]}`;
    return `but ${exceptionsOf(name)}. Name ${each} that the child needs, clear of them`;
  }
  if (!holds(name, scope)) return `which the server lacks. Run it with --allow-${name}`;
  // If the server's own `--allow-env` is a list, Deno reports no exceptions at all. So each
  // variable that matches the pattern has to be checked separately.
  if (!pattern || holds("env")) return;
  const denied = context.variablesMatching(scope!).find((variable) => !holds("env", variable));
  return denied && `but the server lacks ${show(denied)}. Name each variable that the child needs`;
}

function scopeText(name: Name, scope: string | URL, { deletedFolder }: GrantContext): string {
  if (typeof scope !== "string") {
    return scope.protocol === "file:" ? decodeURIComponent(scope.pathname) : scope.host;
  }
  const relative = SCOPES[name] === "path" && /^[^/]/.test(scope);
  return relative && deletedFolder ? `${deletedFolder}/${scope}` : scope;
}

/**
 * Returns what `wanted` grants for the permission `name`. "inherit" grants the whole permission if
 * the server holds all of it with no exception, and otherwise grants nothing. `true` or a list of
 * scopes throws if it asks for more than the server is known to have.
 */
export function grantOf(name: Name, wanted: Deno.PermissionOptions, context: GrantContext): Grant {
  const grant = typeof wanted === "string" ? wanted : wanted[name];
  if (grant === "inherit") return holds(name) || [];
  if (!grant || grant === "none") return [];
  const scopes = grant === true
    ? [undefined]
    : grant.map((scope) => scopeText(name, scope, context));
  for (const scope of scopes) {
    if (scope === "" || scope?.includes(",")) {
      // The child gets its scopes as a comma-separated list in an `--allow-*` flag. In that list,
      // Deno would not read an empty scope, or a scope with a comma, as the single scope that
      // `refusalReason` checks.
      const fault = scope ? "has a comma in it" : "is empty";
      throw new TypeError(`Deno cannot grant ${show(scope)}, which ${fault}`);
    }
    const reason = refusalReason(name, scope, context);
    if (!reason) continue;
    throw new Deno.errors.NotCapable(
      `childPermissions asks for ${name} access${scope ? ` to ${show(scope)}` : ""}, ${reason}`,
    );
  }
  return grant === true || scopes as string[];
}
