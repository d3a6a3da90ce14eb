/** The monitor and its client as commands, on loopback. */
import { assertEquals } from "@std/assert";
import type { Project } from "./deno_process.ts";

export const SERVER = "@socketserver/core/heartbeat/server";
export const CLIENT = "@socketserver/core/heartbeat/client";
export const KEY = "k".repeat(32);

/** Runs `deno run DENO_FLAGS ENTRY FLAGS`, where no argument has a space. */
export function command(user: Project, denoFlags: string, entry: string, flags: string, env = {}) {
  const args = `${denoFlags} ${entry} ${flags}`.split(" ").filter(Boolean);
  return user.deno("run", args.map((arg) => arg === entry ? import.meta.resolve(arg) : arg), env);
}

/** Starts a monitor whose `flags` make it print JSON, and waits until it listens. */
export async function monitor(user: Project, denoFlags: string, flags: string, env = {}) {
  const all = `--host 127.0.0.1 --port 0 ${flags}`;
  const run = command(user, `--unstable-net ${denoFlags}`, SERVER, all, env);
  const event = async (kind: string, host = "") =>
    JSON.parse(await run.line(new RegExp(`^(?=.*"event":"${kind}")(?=.*"${host})`)));
  const listening = await event("listening");
  const address = `127.0.0.1:${listening.port}`;
  const get = (path: string) => fetch(`http://127.0.0.1:${listening.httpPort}${path}`);
  return {
    ...run,
    listening,
    address,
    event,
    json: async (path: string) => await (await get(path)).json(),
    async text(path: string, status = 200) {
      const response = await get(path);
      assertEquals(response.status, status);
      return await response.text();
    },
    /** Runs the client against this monitor, to its end. */
    async send(flags: string, denoFlags = "-N") {
      const { code, stderr } = await command(user, denoFlags, CLIENT, `${address} ${flags}`).ended;
      assertEquals({ code, stderr }, { code: 0, stderr: "" });
    },
  };
}

/** A webhook on loopback, and the body of the first post that it gets. */
export function webhook() {
  const { promise: body, resolve } = Promise.withResolvers<string>();
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (post) => {
    resolve(await post.text());
    return new Response();
  });
  const url = `http://127.0.0.1:${server.addr.port}`;
  return { url, body, [Symbol.asyncDispose]: () => server.shutdown() };
}

/** Asserts these fields, where a pattern stands for a value that it matches. More may be added. */
export function assertFields(object: Record<string, unknown>, fields: Record<string, unknown>) {
  const found = Object.entries(fields).map(([name, wanted]) => {
    const matches = wanted instanceof RegExp && wanted.test(JSON.stringify(object[name]));
    return [name, matches ? wanted : object[name]];
  });
  assertEquals(Object.fromEntries(found), fields);
}

export const TIME = /^"\d{4}-\d\d-\d\dT[\d:.]+Z"$/;
export const NUMBER = /^[\d.]+$/;
