import { onLinux } from "./basics.ts";

const INHERITED = Object.fromEntries(
  ["env", "import", "net", "read", "run", "sys", "write"].map((name) => [name, "inherit"]),
);

/** The options of a test whose datagram servers take that path. */
export const onPath = {
  native: onLinux,
  portable: { permissions: { ...INHERITED, ffi: false } },
};

type Path = keyof typeof onPath;

/** One test on each path for each server name, or other label. */
export function onBothPaths(
  names: string[],
  title: string,
  test: (name: string, path: Path) => Promise<void>,
) {
  for (const path of ["native", "portable"] as const) {
    for (const name of names) {
      Deno.test(`${name}, ${path}: ${title}`, onPath[path], () => test(name, path));
    }
  }
}
