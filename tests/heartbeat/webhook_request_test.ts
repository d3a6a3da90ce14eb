import { assert, assertEquals, assertFalse, assertMatch } from "@std/assert";
import { FORMATS } from "../../heartbeat/alerts/formats.ts";
import { composeMessage, composeNotice } from "../../heartbeat/alerts/message.ts";
import { post } from "../../heartbeat/alerts/webhook.ts";
import { webhook } from "./harness.ts";

const NEVER = new AbortController().signal;

function send(url: string | URL, message = composeNotice("hello", 0)) {
  return post({ url: new URL(url), format: FORMATS.json }, message, NEVER);
}

async function answerTo(body: BodyInit | null, status: number, headers = {}) {
  await using hook = webhook();
  hook.answer = () => new Response(body, { status, headers });
  return await send(hook.url);
}

Deno.test("the default body has the fields and the escapes that were released", async () => {
  await using hook = webhook();
  const host = '<!channel>"\\&';
  const event = { event: "down", time: "2030-01-01", host, address: null, lastSeen: null } as const;
  const wording = { quote: FORMATS.json.quote, now: 0, maxNames: 20 };
  assert((await send(hook.url, composeMessage([event], wording))).ok);
  assertEquals(hook.messages.items, [{ text: 'DOWN: &lt;!channel&gt;"\\&amp;', events: [event] }]);
});

Deno.test("Retry-After is read in each of its forms, up to an hour", async () => {
  const waits = {
    "7": 7000,
    "1.5": 1500,
    "Fri, 01 Jan 2100 00:00:00 GMT": 3_600_000,
    "x": undefined,
  };
  for (const [header, ms] of Object.entries(waits)) {
    assertEquals((await answerTo(null, 429, { "retry-after": header })).retryAfterMs, ms);
  }
});

Deno.test("the receiver's words are one short line of text", async () => {
  const reason = async (body: string, type = "text/plain") =>
    (await answerTo(body, 400, { "content-type": type })).reason;
  assertEquals(await reason(""), "it answered 400");
  assertEquals(await reason("no\r\n\x1b[2J\u202etext\0"), 'it answered 400: "no [2J text"');
  assertEquals(await reason("𠀀".repeat(99_999)), `it answered 400: "${"𠀀".repeat(200)}…"`);
  const page = "<html><style>p { color: red }</style><h1>Bad\n<b>hook</b></h1>";
  assertEquals(await reason(page, "text/html"), 'it answered 400: "Bad hook"');
});

Deno.test("no secret of the URL that the receiver echoes is in its words", async () => {
  await using hook = webhook();
  const url = `${hook.url}&sig=secret%2Fsig==`.replace("//", "//user:secret@");
  hook.answer = ({ url }) =>
    new Response(`${url} secret-path secret-token secret/sig== secret.`, { status: 404 });
  const { reason } = await send(url);
  assertMatch(reason, /^it answered 404: "http:/);
  assertFalse(reason.includes("secret"), reason);
});

Deno.test("nor is a token in the user name, or a query value with a slash", async () => {
  await using hook = webhook();
  hook.answer = () => new Response("bad secret-user or secret/ab", { status: 403 });
  const { reason } = await send(`${hook.url}&key=secret/ab`.replace("//", "//secret-user@"));
  assertEquals(reason, 'it answered 403: "bad … or …"');
});

Deno.test("an answer whose body never ends still counts, with the words that came", async () => {
  const body = new ReadableStream({
    start: (body) => body.enqueue(new TextEncoder().encode("ok")),
  });
  const { ok, reason } = await answerTo(body, 200);
  assertEquals([ok, reason], [true, 'it answered 200: "ok"']);
});

Deno.test("the error that a Teams connector puts in a 200 is a failure", async () => {
  const { ok, status } = await answerTo("Microsoft Teams endpoint returned HTTP error 429", 200);
  assertEquals([ok, status], [false, 429]);
});

Deno.test("a 307 or 308 within the origin is followed, with the body and the login", async () => {
  for (const status of [307, 308]) {
    await using hook = webhook();
    const location = status === 307 ? "/moved" : new URL("/moved", hook.url).href;
    hook.answer = ({ url, headers }) =>
      url.endsWith("/moved")
        ? new Response("ok", { status: headers.has("authorization") ? 200 : 401 })
        : new Response("moved", { status, headers: { location } });
    assert((await send(hook.url.replace("//", "//user:password@"))).ok);
    assertEquals(hook.messages.items.map(({ text }) => text), ["hello"]);
  }
});

Deno.test("any other redirect is no delivery, and is not followed", async () => {
  await using other = webhook();
  const { origin } = new URL(other.url);
  assertEquals(
    (await answerTo(null, 308, { location: other.url })).reason,
    `it answered 308, a redirect to ${origin} that is not followed: give the final URL`,
  );
  assertEquals(other.messages.items, []);
  for (const status of [301, 302, 303, 307]) {
    await using hook = webhook();
    let requests = 0;
    hook.answer = () => new Response(null, { status, headers: { location: `/${++requests}` } });
    assertEquals([(await send(hook.url)).ok, requests], [false, status === 307 ? 6 : 1]);
  }
});

Deno.test("a failure to connect gives the cause and not the URL", async () => {
  const hook = webhook();
  await hook[Symbol.asyncDispose]();
  assertMatch((await send(hook.url)).reason, /^[^/]*refused[^/]*$/);
});
