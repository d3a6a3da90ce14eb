import type { UDPServer } from "../../mod.ts";
import { onLinux } from "./basics.ts";
import { classNamed, named, serve } from "./servers.ts";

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

/** Labels for {@linkcode serveDatagrams}: each of `modes` over IPv4, IPv6 and a Unix socket. */
export function overEachFamily(modes: string[]) {
  const udp = named(modes, ["UDP"]);
  return [...udp, ...udp.map((name) => `${name} at ::1`), ...named(modes, ["UnixDatagram"])];
}

/** `serve` for a server's name, which may be followed by "at HOST". */
export function serveDatagrams(label: string, Handler: object, options = {}) {
  const [name, host] = label.split(" at ");
  class Placed extends classNamed(name) {
    constructor(...[address, ...rest]: ConstructorParameters<ReturnType<typeof classNamed>>) {
      super(host ? [host, 0] : address, ...rest);
    }
  }
  const served = serve(Placed, Handler, options);
  return { ...served, socket: served.server.socket as unknown as UDPServer["socket"] };
}
