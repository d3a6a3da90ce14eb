/**
 * What a child may do. It never holds what the server lacks, though Deno lets a program ask only
 * about one permission at a time, and never lists its grants or their exceptions.
 */

import { type Rule, show } from "../../servers/runtime/rules.ts";

/** Each permission, with the field of its descriptor that narrows it. */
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

/** The whole permission, or else its scopes. */
export type Grant = true | string[];

/** What a grant depends on, beside the server's own permissions. */
export interface GrantContext {
  /** Where the working folder was, if it has been deleted. */
  readonly deletedFolder: string | undefined;
  variablesMatching(pattern: string): string[];
}

/** A scope that stands for one socket. A host's name does not: it may resolve to any address. */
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
      Object.entries(value).every(([name, grant]) => name in SCOPES && isGrant(grant))),
};

/** Deno remembers every scope that it is asked about, so never ask about one child's own. */
function query(name: Name, scope?: string): Deno.PermissionStatus {
  return Deno.permissions.querySync({ name, [SCOPES[name]]: scope } as Deno.PermissionDescriptor);
}

/** Whether this process has the permission, with no exception that Deno admits to. */
export function holds(name: Name, scope?: string): boolean {
  const { state, partial } = query(name, scope);
  return state === "granted" && !partial;
}

export function hasExceptions(name: Name, scope?: string): boolean {
  return query(name, scope).partial;
}

/** Names the cause of exceptions. Nobody expects those that `--allow-run` makes. */
export function exceptionsOf(name: Name): string {
  const implied = name === "write" && !holds("run");
  return `the server's ${name} access has exceptions, which Deno does not list (from ` +
    `--deny-${name}${implied ? ", or --allow-run=…, which forbids writing to its programs" : ""})`;
}

/** Why the server cannot pass `scope` on, if it cannot. No scope is the whole permission. */
function refusalReason(
  name: Name,
  scope: string | undefined,
  context: GrantContext,
): string | undefined {
  // Deno sees an exception inside a folder, but not inside a pattern, a host or a range.
  const pattern = name === "env" && scope?.endsWith("*");
  const network = name === "net" || name === "import";
  const wide = pattern || (network && !ONE_ADDRESS.test(scope ?? ""));
  if (hasExceptions(name, wide ? undefined : scope)) {
    const each = network ? "each IP address with its port" : `each ${SCOPES[name]}`;
    return `but ${exceptionsOf(name)}. Name ${each} that the child needs, clear of them`;
  }
  if (!holds(name, scope)) return `which the server lacks. Run it with --allow-${name}`;
  // Beside a grant that is itself a list, Deno does not even admit to exceptions.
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

/** What `wanted` comes to at this moment. Throws if that is more than the server holds. */
export function grantOf(name: Name, wanted: Deno.PermissionOptions, context: GrantContext): Grant {
  const grant = typeof wanted === "string" ? wanted : wanted[name];
  if (grant === "inherit") return holds(name) || [];
  if (!grant || grant === "none") return [];
  const scopes = grant === true
    ? [undefined]
    : grant.map((scope) => scopeText(name, scope, context));
  for (const scope of scopes) {
    if (scope === "" || scope?.includes(",")) {
      // Deno would read it as other scopes than the one that is checked here.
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
