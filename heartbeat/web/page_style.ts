/** The inline style sheet of each page. */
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
h2 { margin: 1.5rem 0 .5rem; font-size: 1.1rem; }
h2.host { font-size: 1.5rem; }
h2.host + p { margin: 0 0 1rem; }
a { color: var(--away); }
td a, li a { color: inherit; text-decoration-color: var(--line); text-underline-offset: .2em; }
h1 a { color: inherit; text-decoration: none; }
h2, li, p { overflow-wrap: anywhere; }
small, th, footer, li .moment, .ends { color: var(--faint); font-size: .85rem; }
.down { color: var(--down); } .waiting { color: var(--waiting); }
.away { color: var(--away); } .up { color: var(--up); }
.counts a, input, button, .card, [role=alert] {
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
footer { margin-top: 1.5rem; }
footer p { margin: .25rem 0; }
ol, ul { margin: 0; padding: 0; list-style: none; }
ol li, header, .ends {
  display: flex; flex-wrap: wrap; justify-content: space-between; align-items: baseline;
  column-gap: 1rem;
}
ol li { padding: .45rem .75rem; }
ol li + li { border-top: 1px solid var(--line); }
li b { font-weight: 600; }
section.card { padding: .75rem; }
#uptime { font-size: 1.5rem; }
header nav { display: flex; gap: 1rem; }
header a[aria-current] { color: inherit; font-weight: 600; text-decoration: none; }
svg { display: block; width: 100%; height: 2.5rem; margin-top: .5rem; }
path { fill: currentColor; }
path.up, i.up { opacity: .45; }
.unknown { color: var(--line); }
.ends { margin: .25rem 0 .5rem; }
.legend { display: flex; flex-wrap: wrap; gap: 0 1.25rem; margin-bottom: .25rem; }
.legend i {
  display: inline-block; width: .75em; height: .75em; margin-right: .4em; background: currentColor;
}
@media (max-width: 32rem) {
  .counts { grid-template-columns: 1fr 1fr; }
  thead { display: none; }
  table, tbody { display: block; }
  tr { display: grid; grid-template-columns: 1fr auto; padding: .45rem .75rem; }
  tr + tr { border-top: 1px solid var(--line); }
  td { padding: 0; border: 0; }
  td.host { grid-area: 2 / 1 / 3 / 3; }
  td.host small { display: block; margin: 0; }
  #events li { flex-direction: column; }
}`;
