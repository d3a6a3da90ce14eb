import { type Rule, show } from "../../servers/runtime/rules.ts";
import type { Rendezvous } from "./channel.ts";

const NAMES = ["read", "write", "net", "env", "sys", "run", "ffi", "import"] as const;

type Name = typeof NAMES[number];

/** The field of a permission descriptor that narrows it. */
const SCOPES: Record<Name, string> = {
  read: "path",
  write: "path",
  net: "host",
  env: "variable",
  sys: "kind",
  run: "command",
  ffi: "path",
  import: "host",
};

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

/** Whether this process has the permission with no exception, since those cannot be listed. */
function holds(name: Name, scope?: string): boolean {
  const descriptor = { name, [SCOPES[name]]: scope } as Deno.PermissionDescriptor;
  const { state, partial } = Deno.permissions.querySync(descriptor);
  return state === "granted" && !partial;
}

function scopeText(scope: string | URL): string {
  if (typeof scope === "string") return scope;
  return scope.protocol === "file:" ? decodeURIComponent(scope.pathname) : scope.host;
}

/** Gives true for the whole permission, or else the scopes. Throws for more than we hold. */
function grantOf(name: Name, wanted: Deno.PermissionOptions): true | string[] {
  const grant = typeof wanted === "string" ? wanted : wanted[name];
  if (grant === "inherit") return holds(name) || [];
  if (!grant || grant === "none") return [];
  const scopes = grant === true ? [undefined] : grant.map(scopeText);
  for (const scope of scopes) {
    if (holds(name, scope)) continue;
    throw new Deno.errors.NotCapable(
      `childPermissions asks for ${name} access${scope ? ` to ${show(scope)}` : ""}, ` +
        `which the server lacks. Run it with --allow-${name}`,
    );
  }
  return grant === true || scopes as string[];
}

/** The flags that give a child `wanted`, and what it needs for its channel and its `modules`. */
export function permissionFlags(
  wanted: Deno.PermissionOptions,
  { folder, path }: Rendezvous,
  modules: string[],
): string[] {
  const needed: Partial<Record<Name, string[]>> = {
    read: [path],
    write: [folder],
    net: [`unix:${path}`],
    // Naming any host takes away Deno's own list of registries, so none is named without need.
    import: modules.map((module) => new URL(module).host)
      .filter((host) => host !== "" && host !== "jsr.io" && holds("import", host)),
  };
  return NAMES.flatMap((name) => {
    const grant = grantOf(name, wanted);
    if (grant === true) return [`--allow-${name}`];
    const scopes = [...grant, ...needed[name] ?? []];
    // Deno would split it there, and grant two things that were not asked for.
    const split = scopes.find((scope) => scope.includes(","));
    if (split) throw new TypeError(`Deno cannot grant ${show(split)}, which has a comma in it`);
    return scopes.length > 0 ? [`--allow-${name}=${scopes}`] : [];
  });
}
