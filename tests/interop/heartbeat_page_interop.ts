/** The status page in headless Chromium. Needs `chromium` on the path, or in `CHROMIUM`. */
import { assert, assertEquals, assertNotEquals } from "@std/assert";
import { Server } from "../heartbeat/harness.ts";
import { openBrowser } from "./heartbeat_browser.ts";

const ODD_NAME = '<img/src/onerror=document.title="x">\\&amp;';
const LONG_NAME = "x".repeat(253);
const ROWS = `[...document.querySelectorAll("tbody tr")]
  .map((row) => row.cells[0].innerText + " " + row.querySelector("bdi").innerText)`;
/** An expression for an element's text, split where the browser has wrapped it. */
const linesOf = (selector: string) =>
  `Object.values(Object.groupBy(
    [...document.querySelector("${selector}").childNodes].flatMap((node) =>
      [...node.data ?? ""].map((letter, at) => {
        const range = new Range();
        range.setStart(node, at);
        range.setEnd(node, at + 1);
        return { letter, top: range.getBoundingClientRect().top };
      })),
    ({ top }) => "at " + top,
  )).map((line) => line.map(({ letter }) => letter).join(""))`;

Deno.test("the status page works in a browser", async (test) => {
  await using server = await Server.start(["--timeout", "0.2", "--http", "0"]);
  const away = (name: string) => `PyHB name=${name} away=600`;
  await server.send(...["web-1", "web-2", LONG_NAME].map(away), `PyHB name=${ODD_NAME}`);
  await server.event("down", ODD_NAME);
  await using browser = await openBrowser();
  await browser.send("Network.enable");
  await browser.send("Log.enable");
  await browser.send("Page.navigate", { url: `${server.url}/?limit=3` });
  await browser.until(`document.querySelector("footer") !== null`);

  await test.step("down hosts come first, with their state in words and their name as text", async () => {
    assertEquals(await browser.evaluate(ROWS), [
      `✕ Down ${ODD_NAME}`,
      "◐ Away web-1",
      "◐ Away web-2",
    ]);
    assertEquals(await browser.evaluate("document.title"), "1 down · Heartbeat");
  });

  await test.step("the next page has the rest, and fits a phone", async () => {
    const phone = { width: 320, height: 640, deviceScaleFactor: 1, mobile: true };
    await browser.send("Emulation.setDeviceMetricsOverride", phone);
    await browser.evaluate(`document.getElementById("next").click()`);
    await browser.until(`${ROWS}.join() === "◐ Away ${LONG_NAME}"`);
    assertEquals(await browser.evaluate("document.documentElement.scrollWidth"), 320);
  });

  await test.step("it follows the dark mode", async () => {
    const background = "getComputedStyle(document.body).backgroundColor";
    const light = await browser.evaluate(background);
    const features = [{ name: "prefers-color-scheme", value: "dark" }];
    await browser.send("Emulation.setEmulatedMedia", { features });
    assertNotEquals(await browser.evaluate(background), light);
  });

  await test.step("the filter narrows the list", async () => {
    await browser.evaluate(`document.forms[0].q.value = "WEB"; document.forms[0].submit()`);
    await browser.until(`${ROWS}.join() === "◐ Away web-1,◐ Away web-2"`);
  });

  await test.step("it refreshes itself, and keeps what is being typed", async () => {
    await browser.evaluate(`document.forms[0].q.value = "half-typed"`);
    await server.send("PyHB name=web-2");
    await browser.until(`${ROWS}[0] === "✕ Down web-2"`);
    assertEquals(await browser.evaluate("document.forms[0].q.value"), "half-typed");
  });

  await test.step("selected text stays selected, while its row changes and moves", async () => {
    await browser.evaluate(`getSelection().selectAllChildren(document.querySelector("tbody bdi"))`);
    await server.send("PyHB name=web-0 timeout=0.01", "PyHB name=web-2 away=600");
    await browser.until(`${ROWS}.join() === "✕ Down web-0,◐ Away web-1,◐ Away web-2"`);
    assertEquals(await browser.evaluate("getSelection().toString()"), "web-2");
  });

  await test.step("a host's name leads to its page, which draws its outage and fits a phone", async () => {
    await browser.evaluate(`document.querySelector("#row-web-2 a").click()`);
    await browser.until(`document.getElementById("drawn-down").getBoundingClientRect().width > 0`);
    assertEquals(await browser.evaluate(`document.querySelectorAll("#outages li").length`), 1);
    assertEquals(await browser.evaluate("document.documentElement.scrollWidth"), 320);
    await server.send("PyHB name=web-2");
    await browser.until(`document.querySelectorAll("#outages li").length === 2`);
  });

  await test.step("on a phone, a full host name wraps only between its words", async () => {
    const name = "postgresreplica01.frankfurt.internal.example.com";
    await server.send(`PyHB name=${name} away=600`);
    await server.event("away", name);
    for (const path of ["/?q=postgres", `/host?name=${name}`]) {
      await browser.send("Page.navigate", { url: server.url + path });
      await browser.until(
        `location.href.endsWith("${path}") && !!document.querySelector("footer")`,
      );
      const lines: string[] = await browser.evaluate(linesOf(".host bdi"));
      assertEquals(lines.join(""), name);
      assert(lines.slice(0, -1).every((line) => line.endsWith(".")), lines.join("\n"));
      if (path.startsWith("/?")) assertEquals(lines.length, 2);
    }
  });

  await test.step("it loads nothing from elsewhere, and logs no error", () => {
    const urls = browser.events("Network.requestWillBeSent").map(({ params }) =>
      params.request.url
    );
    assert(urls.length >= 4);
    assertEquals(
      urls.filter((url) => !url.startsWith(`${server.url}/`) && !/^data:/.test(url)),
      [],
    );
    assertEquals(browser.events("Log.entryAdded"), []);
  });

  await test.step("it says so when the monitor is gone", async () => {
    const warning = `document.getElementById("stale").checkVisibility()`;
    assertEquals(await browser.evaluate(warning), false);
    assertEquals(await server.stop(), 0);
    await browser.until(warning);
  });
});
