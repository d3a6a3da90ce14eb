/** A peer on another machine: a second network namespace, at the far end of a link. */
import { assertEquals, assertMatch } from "@std/assert";
import { Process } from "../heartbeat/harness.ts";
import { until } from "../support/basics.ts";
import { besideProcess, inNamespace, sysctl } from "../support/namespace.ts";
import { run, serving } from "../support/program.ts";
import { MODES, named, testEach } from "../support/servers.ts";
import { exampleCommand, lineFrom, outputOf } from "./programs.ts";

/** Linux would wait for two hours before its first probe. */
const IMPATIENT = ["time", "intvl", "probes"].map((name) =>
  sysctl(`net.ipv4.tcp_keepalive_${name}`, 1)
);

const NEAR = [
  "ip link add near type veth peer name far",
  "ip address add 192.0.2.1/24 dev near",
  "ip link set near up",
];

/** Makes the other machine. It lasts as long as the result, which runs commands on it. */
async function farFrom(pid: number) {
  const near = besideProcess(pid);
  const holder = new Process([...near, "unshare", "--net", "sh", "-c", "echo up; exec sleep 120"]);
  await lineFrom(holder, /up/);
  const far = besideProcess(holder.child.pid);
  const ip = (place: string[], ...commands: string[]) =>
    outputOf([...place, "sh", "-ec", ["PATH=$PATH:/usr/sbin:/sbin", ...commands].join("\n")]);
  await ip(near, `ip link set far netns ${holder.child.pid}`);
  await ip(far, "ip address add 192.0.2.2/24 dev far", "ip link set far up");
  return Object.assign(holder, { far, unplug: () => ip(far, "ip link set far down") });
}

const WAITER = `
  export class Handler extends S.StreamRequestHandler {
    async handle() {
      console.log("dialled", this.request.localAddress.hostname);
      await this.rfile.read();
    }
  }`;

testEach(named(MODES), "a peer whose link is taken away is noticed", async (name) => {
  const wrapper = inNamespace(...NEAR, ...IMPATIENT);
  // No FFI, so that this is the keep-alive which every program gets.
  const flags = ["-NRW", "--allow-run"];
  await using program = run(WAITER + serving(name, {}, ["", 9999]), { wrapper, flags });
  await program.address();
  await using machine = await farFrom(program.child.pid);
  await using peer = new Process([...machine.far, "nc", "192.0.2.1", "9999"], { stdin: "piped" });
  await program.waitFor(/dialled 192\.0\.2\.1/);
  await machine.unplug();
  await until(() => program.output.stderr);
  assertMatch(program.output.stderr, /^Dropped a request from 192\.0\.2\.2:\d+: .*timed out.*\n$/);
  await peer.child.stdin.close();
});

for (const [client, kind] of [["tcp", "Stream"], ["udp", "Datagram"]]) {
  Deno.test(`the ${client} client example reaches another machine`, async () => {
    const handler = `
      export class Handler extends S.${kind}RequestHandler {
        handle = async () => await this.wfile.write(await this.rfile.line() + " back");
      }`;
    const source = handler + serving(`${client.toUpperCase()}Server`, {}, ["192.0.2.1", 9999]);
    await using program = run(source, { wrapper: inNamespace(...NEAR) });
    await program.address();
    await using machine = await farFrom(program.child.pid);
    const command = exampleCommand(`${client}_client`, 9999, "hi", "192.0.2.1");
    assertEquals((await outputOf([...machine.far, ...command])).trim(), "hi back");
  });
}
