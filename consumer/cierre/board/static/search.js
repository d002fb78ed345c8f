// What a search found beyond the page that is open.

import { draw, empty, node, span } from "./dom.js";
import { count } from "./format.js";
import { chosen, linkTo } from "./link.js";
import { fullName } from "./series.js";

// As the worker compares names: `walmex*` finds `WALMEX *`, and `axldc` finds `AXL DC25`.
const squeezed = (text) => text.toUpperCase().replace(/[\s*]/g, "");

export function matches(series, query) {
  return squeezed(series.symbol).includes(squeezed(query)) || Boolean(series.strike?.startsWith(query.trim()));
}

export const seriesLink = (series) =>
  linkTo({ underlying: series.underlying, date: series.date, series: fullName(series) });

// Where Enter leads.
export function bestLink(found) {
  if (found.shares.length && !found.exact) return linkTo({ underlying: found.shares[0] });
  return found.series.length ? seriesLink(found.series[0]) : null;
}

export function drawFound(found) {
  const date = chosen().get("date");
  draw("found", [found, date], () => {
    if (!found) return null;
    const rest = found.count - found.series.length;
    const links = [
      ...found.shares.map((underlying) => node("a", { href: linkTo({ underlying }) }, node("strong", {}, underlying))),
      ...found.series.map((series) => node("a", { href: seriesLink(series) },
        node("strong", {}, series.symbol), span("soft", `${series.underlying}, ${series.expiry}`))),
    ];
    return node("section", {}, links.length
      ? node("div", { class: "hits" }, links, rest > 0 && span("soft", `and ${count(rest)} more series`))
      : empty(`No share or listed series matches${date ? `, nor any series of ${date}` : ""}.`));
  });
}
