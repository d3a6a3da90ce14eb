/**
 * Lists the package's exports, and the members of each class and interface, as a user meets them.
 * Run as a program, it rewrites `members.txt`.
 *
 * @module
 */
import * as core from "@socketserver/core";
import * as heartbeat from "@socketserver/core/heartbeat";
import { type Project, project, typeErrors } from "./deno_process.ts";

export const LIST = new URL("members.txt", import.meta.url);
export const REWRITE = "deno run -A tests/released/members.ts";

const HEADER = `# Every export, and every member of the exported classes and interfaces.
# A class shows only how it differs from the one that it extends. "?" marks an optional member.
# To change this list on purpose: ${REWRITE}
`;

const MODULES = {
  core: { specifier: "@socketserver/core", values: core },
  heartbeat: { specifier: "@socketserver/core/heartbeat", values: heartbeat },
};

type Class = new (...args: unknown[]) => object;

interface Export {
  title: string;
  value?: Class;
  /** Type expressions, by the word that goes before each of their members. */
  types: Record<string, string>;
}

interface Declaration {
  kind: string;
  declarationKind: string;
  def?: { typeParams?: { default?: unknown }[] };
}

function classExport(title: string, value: unknown, type: string): Export {
  return { title, value: value as Class, types: { "static ": type, "": `InstanceType<${type}>` } };
}

async function exportsOf(user: Project, module: keyof typeof MODULES): Promise<Export[]> {
  const { specifier, values } = MODULES[module];
  const { code, stdout, stderr } = await user
    .deno("doc", ["--json", import.meta.resolve(specifier)]).ended;
  if (code !== 0) throw new Error(`Cannot list the exports of ${specifier}:\n${stderr}`);
  const [{ symbols }] = Object.values<{ symbols: { name: string; declarations: Declaration[] }[] }>(
    JSON.parse(stdout).nodes,
  );
  return symbols.flatMap(({ name, declarations }): Export[] => {
    if (declarations.every(({ declarationKind }) => declarationKind !== "export")) return [];
    const path = `${module}.${name}`;
    const title = module === "core" ? name : path;
    const value = Reflect.get(values, name);
    const declared = (wanted: string) => declarations.find(({ kind }) => kind === wanted);
    if (typeof value === "function" && /^class\b/.test(String(value))) {
      const entry = classExport(title, value, `typeof ${path}`);
      // A ready-made server is a constant and a type of the same name, which could drift apart.
      if (declared("typeAlias")) entry.types["as a type, "] = path;
      return [entry];
    }
    if (name.endsWith("MixIn")) {
      const type = `ReturnType<typeof ${path}<typeof core.BaseServer>>`;
      const mixed = classExport(`${title}(BaseServer)`, value(core.BaseServer), type);
      return [{ title, types: {} }, mixed];
    }
    const shape = declared("interface");
    const needed = shape?.def?.typeParams?.filter((each) => !each.default).map(() => "any") ?? [];
    return [{ title, types: shape ? { "": needed.length ? `${path}<${needed}>` : path } : {} }];
  });
}

/** Deno has no API to its compiler, but the compiler spells a type out when it refuses one. */
async function keysOfTypes(user: Project, types: string[]): Promise<Map<string, string[]>> {
  const lines = [
    ...types.map((type) => `null! as Keys<${type}> satisfies never;`),
    ...Object.entries(MODULES).map(([name, { specifier }]) =>
      `import type * as ${name} from "${specifier}";`
    ),
    "type Keys<T> = T extends unknown ? { -readonly [Key in keyof T]: 0 } : never;",
  ];
  Deno.writeTextFileSync(`${user.path}/probe.ts`, lines.join("\n"));
  const errors = await typeErrors(user, ["probe.ts"]);
  return new Map(types.map((type, index) => {
    const { message } = errors.find(({ path, line }) =>
      path.endsWith("probe.ts") && line === index + 1
    ) ?? {};
    const body = message?.match(/^Type '\{(.*)\}' does not satisfy/)?.[1];
    if (body === undefined) throw new Error(`Cannot list the members of ${type}: ${message}`);
    const keys = [...body.matchAll(/ ([^;]+?): 0[^;]*;/g)].map(([, key]) => key);
    return [type, keys.filter((key) => key !== "prototype")];
  }));
}

function keysAtRunTime(object: object): string[] {
  if (object === Object.prototype || object === Function.prototype) return [];
  const given = typeof object === "function" ? ["length", "name", "prototype"] : ["constructor"];
  return Reflect.ownKeys(object)
    // A symbol that the library keeps to itself can clash with nothing.
    .filter((key) => typeof key !== "symbol" || key.description!.startsWith("Symbol."))
    .map((key) => typeof key === "symbol" ? `[${key.description}]` : key)
    .filter((key) => !given.includes(key))
    .concat(keysAtRunTime(Object.getPrototypeOf(object)));
}

function instanceOf(Class: Class): object {
  if (!("closeTimeout" in Class)) return new Class([new Uint8Array(), {}], {}, {});
  const address = Reflect.get(Class, "addressFamily") === "unix" ? "/unbound" : ["127.0.0.1", 0];
  return new Class(address, core.BaseRequestHandler, { bindAndActivate: false });
}

function membersOf({ value, types }: Export, keys: Map<string, string[]>): Set<string> {
  const typed = (prefix: string) => new Set(keys.get(types[prefix]));
  if (!value) return typed("");
  const members = Object.entries({ "static ": value, "": instanceOf(value) })
    .flatMap(([prefix, object]) => {
      const [declared, present] = [typed(prefix), new Set(keysAtRunTime(object))];
      return [...declared.union(present)].map((key) => {
        if (!present.has(key)) return `${prefix}${key} (only in the types)`;
        return declared.has(key) ? prefix + key : `${prefix}${key} (only at run time)`;
      });
    });
  const drift = "as a type, " in types ? typed("as a type, ").symmetricDifference(typed("")) : [];
  return new Set([...members, ...[...drift].map((key) => `${key} (its class and type differ)`)]);
}

/** The text that `members.txt` should have. */
export async function listMembers(): Promise<string> {
  using user = project();
  const all = (await Promise.all([exportsOf(user, "core"), exportsOf(user, "heartbeat")])).flat();
  const keys = await keysOfTypes(user, all.flatMap(({ types }) => Object.values(types)));

  function parentOf(value: object | undefined): Export | undefined {
    const above = value && Object.getPrototypeOf(value);
    return above ? all.find((each) => each.value === above) ?? parentOf(above) : undefined;
  }

  const sections = all.map((entry) => {
    const parent = parentOf(entry.value);
    const members = membersOf(entry, keys);
    const inherited = parent ? membersOf(parent, keys) : new Set<string>();
    const lines = [
      ...members.difference(inherited),
      ...[...inherited.difference(members)].map((member) => `lacks ${member}`),
    ].sort().map((member) => `${entry.title}: ${member}\n`);
    return `${entry.title}${parent ? ` extends ${parent.title}` : ""}\n${lines.join("")}`;
  });
  return [HEADER, ...sections.sort()].join("\n");
}

if (import.meta.main) Deno.writeTextFileSync(LIST, await listMembers());
