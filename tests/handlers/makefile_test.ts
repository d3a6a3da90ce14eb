import { assertEquals, assertRejects, assertThrows } from "@std/assert";
import { createConnection, makefile, socketpair } from "../../mod.ts";
import { decode } from "../support/basics.ts";
import { Echo } from "../support/handlers.ts";
import { serve, testEach } from "../support/servers.ts";
import { counting } from "../support/wrapper.ts";

testEach(
  ["a socket", "a wrapper"],
  "its files mix with recv, sendall and each other",
  async (kind) => {
    await using s = serve("AsyncTCPServer", Echo);
    using plain = await createConnection(s.address);
    const socket = kind === "a wrapper" ? counting(plain) : plain;
    const [first, second] = [makefile(socket), makefile(socket, { maxReadSize: 5 })];
    first.wfile.write("one\nt");
    socket.sendall("wo\nt");
    await second.wfile.write("hree\n");
    await socket.closeWrite();
    assertEquals(await first.rfile.line(), "one");
    assertEquals([decode(await socket.recv(1)), await second.rfile.line()], ["t", "wo"]);
    await assertRejects(() => second.rfile.line(), RangeError, "maxReadSize, 5 bytes");
    assertEquals([await second.rfile.read(6).then(decode), await first.rfile.line()], [
      "three\n",
      null,
    ]);
  },
);

Deno.test("its arguments are checked", () => {
  const [socket] = socketpair();
  assertThrows(() => makefile(Promise.resolve(socket) as never), TypeError, "be a StreamSocket");
  assertThrows(() => makefile(socket, "rb" as never), TypeError, '"rb" as options');
  assertThrows(() => makefile(socket, { maxReadSize: 0 }), RangeError, "0 as maxReadSize");
  assertThrows(() => makefile(socket, { mode: "r" } as never), TypeError, "only maxReadSize");
});
