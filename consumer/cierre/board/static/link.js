// What the reader has chosen. All of it is in the address, so that a link shows another person the same.

export const chosen = () => new URLSearchParams(location.hash.slice(1));

// An address with only these choices. A list gives a choice several times, and an empty value leaves it out.
export function linkTo(choices, base = new URLSearchParams()) {
  for (const [name, values] of Object.entries(choices)) {
    base.delete(name);
    for (const value of [values].flat().filter(Boolean)) base.append(name, value);
  }
  return `#${base}`;
}

export const linkWith = (changes) => linkTo(changes, chosen());

// Changes the view without a new entry in the history, so that Back leaves the page and does not undo a sort.
export function choose(changes) {
  history.replaceState(history.state, "", linkWith(changes));
  dispatchEvent(new Event("choice"));
}
