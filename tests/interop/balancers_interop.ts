/**
 * HAProxy and nginx before two servers. The program, both configurations and the restart are the
 * text of `docs/scaling.md`, in a network namespace that has the page's addresses.
 */
import { assert, assertEquals } from "@std/assert";
import { Process, ROOT } from "../heartbeat/harness.ts";
import { sleep, tempFolder, until } from "../support/basics.ts";
import { besideProcess, inNamespace } from "../support/namespace.ts";
import { attempt, ENV, lineFrom, outputOf } from "./programs.ts";

const PAGE = Deno.readTextFileSync(`${ROOT}/docs/scaling.md`);
const ADDRESSES = { a: "10.0.0.11", b: "10.0.0.12" };
const CLIENT = "10.0.0.99";

async function site() {
  const stack = new AsyncDisposableStack();
  const { path } = stack.use(tempFolder());
  /** Saves the page's block in `language`, and gives the file's path. */
  function save(language: string, edit = (text: string) => text) {
    const [, text] = PAGE.match(new RegExp(`^\`\`\`${language}\\b.*\\n([^]*?)\`\`\``, "m"))!;
    Deno.writeTextFileSync(`${path}/page.${language}`, edit(text.replaceAll("/run/haproxy", path)));
    return `${path}/page.${language}`;
  }
  // The balancer's connections have to come from its own address, as between machines.
  const setUp = [
    ...["10.0.0.1", CLIENT].map((address) => `ip address add ${address} dev lo`),
    ...Object.values(ADDRESSES).map((to) => `ip route add local ${to} dev lo src 10.0.0.1`),
  ];
  const holder = stack.use(
    new Process([...inNamespace(...setUp), "sh", "-c", "echo up; exec sleep 300"]),
  );
  await lineFrom(holder, /up/);
  const inside = besideProcess(holder.child.pid);
  const env = { PATH: `${path}:${ENV.PATH}:/usr/sbin` };
  const start = (...command: string[]) => stack.use(new Process([...inside, ...command], { env }));

  const program = save("ts", (text) => text.replace("@socketserver/core", `${ROOT}mod.ts`));
  const all: Process[] = [];
  const launch = (address: string) =>
    all[all.push(start(Deno.execPath(), "run", "-qN", program, address, "9999")) - 1];
  const servers = { a: launch(ADDRESSES.a), b: launch(ADDRESSES.b) };
  const listening = (address: string) =>
    until(async () => (await attempt([...inside, "nc", "-z", address, "9999"])).code === 0);
  for (const address of Object.values(ADDRESSES)) await listening(address);
  return Object.assign(stack, {
    path,
    inside,
    env,
    save,
    start,
    listening,
    async restart(name: "a" | "b") {
      assertEquals(await servers[name].stop("SIGTERM"), 0);
      servers[name] = launch(ADDRESSES[name]);
    },
    log: () => all.flatMap((server) => server.stderr.items),
    ask: (input: string) =>
      outputOf([...inside, "nc", "-N", "-s", CLIENT, "10.0.0.1", "9999"], { input }),
  });
}

for (const keyword of ["send-proxy", "send-proxy-v2"]) {
  Deno.test(`through HAProxy with ${keyword} and checks, a handler sees the client`, async () => {
    await using s = await site();
    const edit = (text: string) =>
      text.replace("send-proxy-v2", keyword).replace("inter 1s", "inter 20ms");
    s.start("haproxy", "-db", "-f", s.save("haproxy", edit));
    await s.listening("10.0.0.1");
    await sleep(0.5);
    for (let i = 0; i < 4; i++) assertEquals(await s.ask(`${i}\n`), `${i} is at ${CLIENT}\n`);
    const stats = await outputOf(["socat", "-", `${s.path}/admin.sock`], { input: "show stat\n" });
    assertEquals(stats.match(/^app,[ab],.*,L4OK,/gm)?.length, 2);
    assertEquals(s.log(), []);
  });
}

Deno.test("through nginx's stream module, a handler sees the client", async () => {
  await using s = await site();
  const head = `load_module /usr/lib/nginx/modules/ngx_stream_module.so;
    daemon off; master_process off; pid ${s.path}/pid; events {}\n`;
  s.start("nginx", "-e", "stderr", "-c", s.save("nginx", (text) => head + text));
  await s.listening("10.0.0.1");
  for (const text of ["0\n", "1\n", "no line feed", "before a half-close"]) {
    assertEquals(await s.ask(text), `${text.trim()} is at ${CLIENT}\n`);
  }
  assertEquals(s.log(), []);
});

/** Eight clients that ask until standard input ends, or for a minute. Some requests take a while. */
const LOAD = `
  let [over, served, failed] = [false, 0, 0];
  Deno.stdin.read(new Uint8Array(1)).then(() => over = true);
  await Promise.all([0, 0, 0, 0, 0, 0, 50, 1500].map(async (pause) => {
    for (let i = 0; i < 20_000 && !over && performance.now() < 60_000; i++) {
      try {
        const conn = await Deno.connect({ hostname: "10.0.0.1", port: 9999 });
        await new Promise((done) => setTimeout(done, pause));
        await conn.write(new TextEncoder().encode(i + "\\n"));
        if (!(await new Response(conn.readable).text()).startsWith(i + " is at ")) throw i;
        if (++served === 100) console.log("loaded");
      } catch {
        failed++;
      }
    }
  }));
  console.log(JSON.stringify({ served, failed, over }));`;

Deno.test("two servers behind HAProxy are restarted in turn, and no request fails", async () => {
  await using s = await site();
  s.start("haproxy", "-db", "-f", s.save("haproxy"));
  await s.listening("10.0.0.1");

  // The page's `ssh HOST systemctl restart app` reaches this test, which is the service manager.
  await using manager = Deno.serve(
    { path: `${s.path}/manager`, onListen() {} },
    async (request) => {
      restarted.push(request.url.at(-1)!);
      await s.restart(request.url.at(-1) as "a" | "b");
      return new Response();
    },
  );
  const restarted: string[] = [];
  const ssh =
    `#!/bin/sh\ncurl -sSf --noproxy '*' --unix-socket ${manager.addr.path} "http://localhost/$1"`;
  Deno.writeTextFileSync(`${s.path}/ssh`, ssh, { mode: 0o755 });

  await using load = new Process([...s.inside, Deno.execPath(), "eval", LOAD], { stdin: "piped" });
  await lineFrom(load, /loaded/);
  await outputOf([...s.inside, "sh", s.save("sh")], { env: s.env });
  await load.child.stdin.close();
  const { served, failed, over } = JSON.parse((await lineFrom(load, /^\{.*/))[0]);
  assertEquals([restarted, failed, over, s.log()], [["a", "b"], 0, true, []]);
  assert(served > 200);
});
