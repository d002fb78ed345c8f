// Builds the page. Everything from the server enters it as a text node, never as markup.

const SVG_TAGS = new Set(["svg", "g", "polyline", "circle", "line", "text"]);
const drawnFrom = new Map();
const unfolded = new Map();

// On a narrow screen tables have fewer columns, rather than numbers that are cut or out of sight.
export const narrowScreen = matchMedia("(max-width: 999px)");

export const byId = (id) => document.getElementById(id);

const present = (children) => children.flat(Infinity).filter((child) => child != null && child !== false);

export function node(tag, attributes, ...children) {
  const element = SVG_TAGS.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element[name] = value;
    else if (value != null) element.setAttribute(name, value);
  }
  element.append(...present(children));
  return element;
}

export const span = (kind, ...children) => node("span", { class: kind }, children);
export const empty = (text) => node("p", { class: "empty" }, text);

// A second, quieter line in a cell.
export const under = (...children) => present(children).length > 0 && span("under", children);

export const tab = (text, current, onclick, title) =>
  node("button", { "aria-pressed": current, "data-key": text, title, onclick }, text);

// Something that the reader can fold or unfold, and that a refresh leaves so.
export function fold(key, openAtFirst, summary, content) {
  const onclick = (event) => void unfolded.set(key, !event.currentTarget.parentNode.open);
  return node("details", { open: unfolded.get(key) ?? openAtFirst ? "" : null },
    node("summary", { "data-key": key, onclick }, summary), content);
}

// Fills a region, unless it shows `data` already: a refresh must not take away a selection or the focus.
export function draw(id, data, build) {
  const signature = JSON.stringify([data, narrowScreen.matches]), region = byId(id);
  if (drawnFrom.get(id) === signature) return;
  drawnFrom.set(id, signature);
  const focused = region.contains(document.activeElement) && document.activeElement.dataset.key;
  region.replaceChildren(...present([build()]));
  if (focused) region.querySelector(`[data-key="${CSS.escape(focused)}"]`)?.focus({ preventScroll: true });
}
