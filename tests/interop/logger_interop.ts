/** util-linux's `logger` against the syslog example. */
import { assertEquals } from "@std/assert";
import { tempFolder } from "../support/basics.ts";
import { lineFrom, outputOf, startExample } from "./programs.ts";

for (const format of ["rfc3164", "rfc5424"]) {
  Deno.test(`logger is heard over UDP in ${format}`, async () => {
    await using receiver = await startExample("syslog_receiver");
    await outputOf([
      ...["logger", "--udp", "--server", "127.0.0.1", "--port", receiver.port, `--${format}`],
      ...["--priority", "local3.err", "--tag", "backup", "disk\nfull"],
    ]);
    await lineFrom(receiver, /Z 127\.0\.0\.1 local3\.err .* backup\b.* disk\\u\{a\}full$/);
  });
}

Deno.test("logger, whose Unix socket has no name, is heard in order with no error", async () => {
  using folder = tempFolder();
  const path = `${folder.path}/log`;
  await using receiver = await startExample("syslog_receiver", [path]);
  const lines = Array.from({ length: 200 }, (_, i) => `line ${i}`);
  await outputOf(
    ["logger", "--udp", "--socket", path, "--socket-errors=on", "--priority", "cron.info"],
    { input: `${lines.join("\n")}\n` },
  );
  await lineFrom(receiver, /line 199$/);
  assertEquals(await receiver.stop(), 0);
  assertEquals(
    receiver.stdout.items.slice(1).map((line) => line.match(/Z local cron\.info .*: (.*)/)?.[1]),
    lines,
  );
  assertEquals(receiver.stderr.items, []);
});
