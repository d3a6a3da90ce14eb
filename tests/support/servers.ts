import * as socketserver from "../../mod.ts";
import { tempFolder, until } from "./basics.ts";

export const LOOPBACK = ["127.0.0.1", 0] as const;

export const RELAYED = ["Threading", "Forking"];
export const CONCURRENT = ["Async", ...RELAYED];
export const MODES = ["", ...CONCURRENT];

/** The names of the ready-made servers for each of `modes` on each of `transports`. */
export function named(modes: string[], transports = ["TCP"]) {
  return modes.flatMap((mode) => transports.map((transport) => `${mode}${transport}Server`));
}

/** One test for each server name, or other label. */
export function testEach(names: string[], title: string, test: (name: string) => Promise<void>) {
  for (const name of names) Deno.test(`${name}: ${title}`, () => test(name));
}

export function recordingLogger() {
  const errors: string[] = [];
  const warnings: string[] = [];
  return {
    errors,
    warnings,
    error: (message: string) => errors.push(message),
    warn: (message: string) => warnings.push(message),
  };
}

/** Typed as the class with the most members, since tests pick one by name. */
export const classNamed = (name: string): typeof socketserver.ForkingTCPServer =>
  Reflect.get(socketserver, name);

/** Binds a server on a free address, recording its log and what reaches `handleError`. */
export function bind(kind: string | socketserver.ServerClass, Handler: object, options = {}) {
  const Base = typeof kind === "string" ? classNamed(kind) : kind as ReturnType<typeof classNamed>;
  const errors: Error[] = [];
  class Recording extends Base {
    override handleError(request: never, clientAddress: never, error: Error) {
      errors.push(error);
      return super.handleError(request, clientAddress, error);
    }
  }
  const folder = tempFolder();
  const log = recordingLogger();
  const at = Base.addressFamily === "unix" ? `${folder.path}/server` : LOOPBACK;
  const server = new Recording(at as never, Handler as never, { logger: log, ...options });
  return {
    server,
    address: server.serverAddress,
    log,
    errors,
    firstError: () => until(() => errors.length > 0).then(() => errors[0]),
    async [Symbol.asyncDispose]() {
      await server.serverClose();
      folder[Symbol.dispose]();
    },
  };
}

/** The same, and serving. */
export function serve(...args: Parameters<typeof bind>) {
  const bound = bind(...args);
  const serving = bound.server.serveForever();
  return {
    ...bound,
    serving,
    async [Symbol.asyncDispose]() {
      await bound[Symbol.asyncDispose]();
      await serving;
    },
  };
}
