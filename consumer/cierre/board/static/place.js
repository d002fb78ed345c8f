// How far down each entry of the history was. The browser cannot restore that, since it tries before the page is drawn.

const places = new Map();
let visit, wanted;
history.scrollRestoration = "manual";

// The entry changes before `arrive` hears of it, and a redraw in between may move the page.
addEventListener("scroll", () => {
  if (wanted === undefined && history.state?.visit === visit) places.set(visit, scrollY);
});

// `from` is the address that was left.
export function arrive(from) {
  if (!history.state) history.replaceState({ visit: Math.random(), from }, "");
  visit = history.state.visit;
  wanted = places.get(visit) ?? null;
  if (wanted === null) scrollTo(0, 0);
}

// For when the page has been drawn: goes to where the reader was or, on a first visit, to `target`.
export function settle(target) {
  if (wanted === null) target?.scrollIntoView({ block: "center" });
  else if (wanted !== undefined) scrollTo(0, wanted);
  wanted = undefined;
}
