/** A webhook behind a certificate or a proxy, and the remedies that are given. Needs openssl. */
import { assertEquals, assertFalse, assertMatch } from "@std/assert";
import { command, finish, scratch, webhook } from "../heartbeat/harness.ts";
import { outputOf } from "./programs.ts";

const NO_PROXIES = Object.fromEntries(
  ["HTTPS_PROXY", "HTTP_PROXY", "ALL_PROXY", "NO_PROXY"]
    .flatMap((name) => [[name, ""], [name.toLowerCase(), ""]]),
);

/** The one line that `--test-webhook` prints. */
async function trial(url: string, env = {}, permissions = ["-N"]): Promise<string> {
  const args = ["--host", "127.0.0.1", "--test-webhook", "--webhook", `${url}/secret`];
  const { stdout, stderr } = await finish(command("server", args, permissions), {
    env: { ...NO_PROXIES, ...env },
  });
  const [line, ...more] = [...stdout, ...stderr];
  assertEquals(more, []);
  assertFalse(line.includes("secret"), line);
  return line;
}

Deno.test("a certificate that Deno refuses is explained, and the remedy works", async () => {
  using folder = scratch();
  const issue = (name: string, flags: string) =>
    outputOf(
      (`openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=${name} ` +
        `-addext subjectAltName=IP:127.0.0.1 -keyout ${name}.key -out ${name}.pem ${flags}`)
        .trim().split(" "),
      { cwd: folder.path("") },
    );
  const noAuthority = "-addext basicConstraints=critical,CA:FALSE";
  await issue("authority", "");
  await issue("self-signed", noAuthority);
  await issue("issued", `${noAuthority} -CA authority.pem -CAkey authority.key`);

  const cases: [served: string, trusted: string | undefined, says: RegExp][] = [
    ["issued", undefined, /private authority; set DENO_CERT/],
    ["issued", "authority", /^Sent a test message/],
    ["authority", undefined, /marked as an authority.*CA:FALSE.*DENO_CERT/],
    ["authority", "authority", /marked as an authority/],
    ["self-signed", undefined, /self-signed.*set DENO_CERT/],
    ["self-signed", "self-signed", /^Sent a test message/],
  ];
  for (const [served, trusted, says] of cases) {
    const [cert, key] = ["pem", "key"]
      .map((kind) => Deno.readTextFileSync(folder.path(`${served}.${kind}`)));
    const options = { hostname: "127.0.0.1", port: 0, cert, key, onListen() {} };
    await using hook = Deno.serve(options, () => new Response("ok"));
    const env = trusted && { DENO_CERT: folder.path(`${trusted}.pem`) };
    assertMatch(await trial(`https://127.0.0.1:${hook.addr.port}`, env), says);
  }
});

Deno.test("a proxy's failure is not blamed on the hook, and one that works is used", async () => {
  const closed = webhook();
  await closed[Symbol.asyncDispose]();
  await using proxy = webhook();
  const [dead, live] = [closed, proxy].map(({ url }) => new URL(url).host);
  const hook = `https://${dead}`;
  const through = (host: string) => ({ HTTPS_PROXY: `http://user:secret@${host}` });

  assertMatch(await trial(hook, through(dead)), /refused.*; if HTTPS_PROXY is set, check that/);
  assertMatch(await trial(hook, through(dead), ["-NE"]), /by way of the proxy in HTTPS_PROXY/);
  assertMatch(await trial(hook, {}, ["-NE"]), /Connection refused \(os error \d+\)$/);
  assertMatch(await trial(`http://${dead}`, { HTTP_PROXY: `http://${live}` }), /^Sent a test/);
  for (const [status, says] of [[407, /proxy wants a login/], [502, /proxy would not/]] as const) {
    proxy.answer = () => new Response(null, { status });
    assertMatch(await trial(hook, through(live)), says);
  }
});
