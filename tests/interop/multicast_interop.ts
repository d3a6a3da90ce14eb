/** Multicast, in a network namespace of each test's own, with CPython as the sender. */
import { assertEquals, assertMatch } from "@std/assert";
import { besideProcess, inNamespace, LINK } from "../support/namespace.ts";
import { run } from "../support/program.ts";
import { MODES, named } from "../support/servers.ts";
import { outputOf } from "./programs.ts";

const wrapper = inNamespace(...LINK, "ip route add 224.0.0.0/4 dev near");

/** Sends to each group through `near`, and prints the first reply. */
const ASK = `
import socket, sys
port, *groups = sys.argv[1:]
six = ":" in groups[0]
client = socket.socket(socket.AF_INET6 if six else socket.AF_INET, socket.SOCK_DGRAM)
client.settimeout(60)
if six:
    client.bind(("2001:db8::1", 0))
    client.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_IF, socket.if_nametoindex("near"))
for group in groups:
    client.sendto(group.encode(), (group, int(port)))
print(client.recv(100).decode())`;

/** Serves at `host` after `joins`, and expects the last of `groups` to be the one that is heard. */
async function hears(name: string, host: string, joins: string, groups: string[], flags = ["-A"]) {
  const source = `
    export class Handler extends S.DatagramRequestHandler {
      handle = () => this.wfile.write(this.packet);
    }
    if (import.meta.main) {
      await using server = new S.${name}(["${host}", 9999], Handler);
      await server.joinMulticast(${joins});
      console.log("joined");
      await server.handleRequest();
    }`;
  await using server = run(source, { wrapper, flags: ["--unstable-net", ...flags] });
  await server.waitFor(/joined/);
  const ask = [...besideProcess(server.child.pid), "python3", "-c", ASK, 9999, ...groups];
  assertEquals(await outputOf(ask), `${groups.at(-1)}\n`);
  assertEquals((await server.ended).stderr, "");
}

const FOUR = ["239.9.9.9", "239.1.2.3"];
const SIX = ["ff12::9", "ff12::123"];

for (const name of named(MODES, ["UDP"])) {
  Deno.test(`${name} hears the group that it has joined, and no other`, async () => {
    await hears(name, "", '"239.1.2.3"', FOUR);
    await hears(name, "::", '"ff12::123", "near"', SIX);
  });
}

Deno.test("joining takes no more than net permission, and no FFI", async () => {
  await hears("UDPServer", "", '"239.1.2.3", "192.0.2.1"', FOUR, ["-N"]);
  await hears("UDPServer", "::", '"ff12::123", 3', SIX, ["-N"]);
});

Deno.test("an interface is a name or an address, and a server may bind the group", async () => {
  await hears("UDPServer", "239.1.2.3", '"239.1.2.3", "near"', FOUR);
  await hears("UDPServer", "::", '"ff12::123", "2001:DB8::1"', SIX);
  await hears("UDPServer", "::", '"239.1.2.3"', FOUR);
});

Deno.test("a join that cannot work says why", async () => {
  const cases: [address: unknown, join: unknown[], message: RegExp][] = [
    [["", 0], ["192.0.2.1"], /^TypeError: Cannot join "192.0.2.1": a group is an address in 224/],
    [["", 0], ["mdns"], /a group is an address/],
    [["", 0], ["239.1.2.010"], /a group is an address/],
    [["", 0], [], /Cannot join undefined: a group is an address/],
    [["::", 0], ["ff02::1%near"], /with no scope/],
    [["", 0], ["ff12::123"], /bound to 0.0.0.0 would not hear it. Bind "::"/],
    [["127.0.0.1", 0], ["239.1.2.3"], /bound to 127.0.0.1 would not hear it. Bind "0.0.0.0"/],
    [["", 0], ["239.1.2.3"], /no interface was found for it/],
    [["", 0], ["239.1.2.3", "192.0.2.9"], /on "192.0.2.9": no interface was found/],
    [["", 0], ["239.1.2.3", "eth9"], /^NotFound: .* on "eth9": there is no such interface/],
    [["", 0], ["239.1.2.3", 2], /an IPv4 interface is a name or an address/],
    [["::", 0], ["ff12::123", 99], /on 99: no interface was found/],
    [["::", 0], ["ff12::123", -1], /an IPv6 interface is a name, an address or an index/],
    [["", 0], ["239.1.2.3", "near"], /^AddrInUse: .* has joined it already/],
    ["socket", ["239.1.2.3"], /only for UDP servers/],
  ];
  const source = `
    const tell = (error) => console.log(String(error));
    for (const [address, join] of ${JSON.stringify(cases)}) {
      const Server = Array.isArray(address) ? S.UDPServer : S.UnixDatagramServer;
      await using server = new Server(address, S.DatagramRequestHandler);
      await server.joinMulticast(...join).then(() => server.joinMulticast(...join)).catch(tell);
    }
    const server = new S.UDPServer(["", 0], S.DatagramRequestHandler, false);
    await server.joinMulticast("239.1.2.3").catch(tell);
    await server.serverClose();
    await server.joinMulticast("239.1.2.3").catch(tell);`;
  await using program = run(source, { wrapper: inNamespace(...LINK) });
  const lines = (await program.ended).stdout.trim().split("\n");
  const expected = [...cases.map(([, , message]) => message), /is not bound/, /is closed/];
  assertEquals(lines.length, expected.length);
  expected.forEach((message, i) => assertMatch(lines[i], message));
});
