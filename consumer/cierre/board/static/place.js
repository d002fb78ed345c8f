// How far down each entry of the history was. The browser cannot restore that, since it tries before the page is drawn.

const places = new Map();
let wanted;
history.scrollRestoration = "manual";

addEventListener("scroll", () => wanted === undefined && places.set(history.state?.visit, scrollY));

// `from` is the address that was left.
export function arrive(from) {
  if (!history.state) history.replaceState({ visit: Math.random(), from }, "");
  wanted = places.get(history.state.visit) ?? null;
  if (wanted === null) scrollTo(0, 0);
}

// For when the page has been drawn: goes to where the reader was or, on a first visit, to `target`.
export function settle(target) {
  if (wanted === null) target?.scrollIntoView({ block: "center" });
  else if (wanted !== undefined) scrollTo(0, wanted);
  wanted = undefined;
}
