/**
 * The inline script of each of the monitor's web pages. The script fetches its page again
 * periodically, and updates only the nodes that differ, so that the user keeps the focus, any
 * selected text, and what they have typed in the search box.
 */
export const SCRIPT = `
function localize(page) {
  for (const time of page.querySelectorAll(".moment")) {
    time.textContent = new Date(time.dateTime)
      .toLocaleString(undefined, { dateStyle: "medium", timeStyle: "medium" });
  }
}

function isSelected(node) {
  const selection = getSelection();
  return !selection.isCollapsed && selection.containsNode(node, true);
}

function patch(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (old.nodeType === Node.TEXT_NODE) {
    if (!isSelected(old)) old.data = fresh.data;
    return;
  }
  for (const name of old.getAttributeNames()) {
    if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) old.setAttribute(name, value);

  const unused = [...old.childNodes];
  const children = [...fresh.childNodes].map((child) => {
    const index = unused.findIndex((it) => it.nodeName === child.nodeName && it.id === child.id);
    if (index < 0) return child;
    patch(unused[index], child);
    return unused.splice(index, 1)[0];
  });
  for (const child of unused) child.remove();

  // Moving a node drops its selection and focus, so keep such nodes still and move the others.
  let next = old.firstChild;
  for (const child of children) {
    const stays = child === next ||
      child.parentNode === old && (isSelected(child) || child.contains(document.activeElement));
    if (stays) next = child.nextSibling;
    else old.insertBefore(child, next);
  }
}

async function refresh() {
  let fresh;
  try {
    const response = await fetch(location.href, { signal: AbortSignal.timeout(10000) });
    if (response.ok) fresh = new DOMParser().parseFromString(await response.text(), "text/html");
  } catch {}
  document.getElementById("stale").hidden = Boolean(fresh);
  setTimeout(refresh, 2000);
  if (!fresh) return;
  localize(fresh);
  document.title = fresh.title;
  for (const part of document.querySelectorAll("[data-live]")) {
    patch(part, fresh.getElementById(part.id));
  }
}

localize(document);
setTimeout(refresh, 2000);`;
