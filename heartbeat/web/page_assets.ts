/** The style and the script that are written into the status page. */

export const STYLE = `
:root {
  color-scheme: light dark;
  --page: #f6f7f9; --card: #fff; --text: #1b1f24; --faint: #59636e; --line: #d8dde3;
  --down: #b91c1c; --waiting: #8a5a00; --away: #1d5fbf; --up: #176f3a;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #111418; --card: #1b2026; --text: #e8ebef; --faint: #a0aab5; --line: #343c46;
    --down: #ff8a80; --waiting: #e8bb55; --away: #82b6ff; --up: #68d391;
  }
}
* { box-sizing: border-box; }
body {
  max-width: 60rem; margin: 0 auto; padding: 1.25rem 1rem;
  background: var(--page); color: var(--text); font: 1rem/1.45 system-ui, sans-serif;
}
h1 { margin: 0 0 1rem; font-size: 1.4rem; }
a { color: var(--away); }
small, th, footer { color: var(--faint); font-size: .85rem; }
.down { color: var(--down); } .waiting { color: var(--waiting); }
.away { color: var(--away); } .up { color: var(--up); }
.counts a, input, button, table, [role=alert] {
  border: 1px solid var(--line); border-radius: .5rem; background: var(--card);
}
[role=alert] { padding: .75rem; border-color: var(--down); color: var(--down); font-weight: 600; }
.counts { display: grid; grid-template-columns: repeat(4, 1fr); gap: .5rem; }
.counts a { padding: .6rem .75rem; text-decoration: none; }
.counts a[aria-current] { outline: 2px solid; outline-offset: -2px; }
.counts b { display: block; color: var(--text); font-size: 1.5rem; }
form { display: flex; gap: .5rem; margin: 1rem 0; }
input, button { padding: .5rem .75rem; color: inherit; font: inherit; }
input { flex: 1; min-width: 0; }
table { width: 100%; border-spacing: 0; }
th, td { padding: .45rem .75rem; text-align: left; vertical-align: top; white-space: nowrap; }
td { border-top: 1px solid var(--line); }
td:first-child { font-weight: 600; }
td.host { width: 100%; white-space: normal; overflow-wrap: anywhere; }
td.host small { margin-left: .5rem; }
tr > :last-child { text-align: right; font-variant-numeric: tabular-nums; }
.pages { display: flex; gap: 1rem; margin: .75rem 0; }
.pages span { flex: 1; }
@media (max-width: 32rem) {
  .counts { grid-template-columns: 1fr 1fr; }
  th, td { padding: .45rem .5rem; }
  td.host small { display: block; margin: 0; }
}`;

/** Swaps in the parts that change, so that the filter keeps its text and focus. */
export const SCRIPT = `
async function refresh() {
  let fresh;
  try {
    const response = await fetch(location.href, { signal: AbortSignal.timeout(5000) });
    if (response.ok) fresh = new DOMParser().parseFromString(await response.text(), "text/html");
  } catch {}
  document.getElementById("stale").hidden = Boolean(fresh);
  if (fresh) {
    const focused = document.activeElement.id;
    document.title = fresh.title;
    for (const id of ["summary", "hosts"]) {
      document.getElementById(id).replaceWith(fresh.getElementById(id));
    }
    document.getElementById(focused)?.focus({ preventScroll: true });
  }
  setTimeout(refresh, 2000);
}
setTimeout(refresh, 2000);`;
