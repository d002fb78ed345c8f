// One series, as futures and chains both show it: its cells, and its working.

import { held } from "./api.js";
import { node, span, under } from "./dom.js";
import { count, dayAndMonth, localTime, plus, signed } from "./format.js";
import { choose, chosen } from "./link.js";
import { numeric } from "./table.js";

// A symbol alone will do in an address, but on an expiry's evening two series have it.
export const fullName = ({ symbol, expiry }) => `${symbol} ${expiry}`;
const isNamed = (series, name) => name === series.symbol || name === fullName(series);

export const isOpen = (series) => chosen().getAll("series").some((name) => isNamed(series, name));

// The revision is in the question so that a working is never shown under a later price than its own.
export const workingQuery = ({ underlying, date }, { symbol, id }) => ({ underlying, date, symbol, id });

export function opener(series, ...content) {
  const others = () => chosen().getAll("series").filter((name) => !isNamed(series, name));
  return node("button", {
    class: "series", title: series.symbol, "data-key": fullName(series), "aria-expanded": isOpen(series),
    onclick: () => choose({ series: isOpen(series) ? others() : [...others(), fullName(series)] }),
  }, content);
}

export function price(series) {
  if (series.price != null) return span(series.revision ? "revised" : "", series.price);
  return series.status === "waiting" ? span("waiting", "waiting") : span("soft", "–");
}

export const challenged = (series) => series.challenged && under(span("bad", "challenged"));
export const reasonOf = (series) => series.challenge_reason ?? "The reason cannot be found in Kafka.";

const gap = (series) => series.gap != null && span(series.differs ? "bad" : "soft", plus(series.gap));
const percent = (fraction) => fraction && `${(100 * fraction).toFixed(1)}%`;
const quantity = (number) => number != null && span(number ? "" : "soft", count(number));

// What a narrow screen has no column for.
export function beneathPrice(series) {
  if (series.price == null) return series.previous_price != null && under(`prev ${series.previous_price}`);
  return series.gap != null && under("gap ", gap(series));
}

// What sets a series apart from the standard one of its strike and expiry.
export function marks({ style, adjusted, size }) {
  return [style === "european" && "European", adjusted && `size ${size}`].filter(Boolean);
}

const figure = (key, title, field, cell, more) =>
  ({ key, title, kind: "number", value: (series) => numeric(series[field]), cell, ...more });

export const FIGURES = {
  previous: figure("previous", "Previous", "previous_price", (series) => series.previous_price,
    { kind: "number soft" }),
  price: figure("price", "Price", "price", price, { kind: "number strong" }),
  change: figure("change", "Change", "change", (series) => signed(series.change)),
  official: figure("official", "Official", "official", (series) => series.official, { kind: "number soft" }),
  gap: figure("gap", "Gap", "gap", gap, {
    hint: "Cierre's price less the official one. It sorts by size, whatever the sign.",
    value: (series) => (series.gap == null ? null : Math.abs(series.gap)),
  }),
  volatility: figure("volatility", "IV", "volatility", (series) => percent(series.volatility), {
    kind: "number soft", hint: "The volatility that the price used",
  }),
  volume: figure("volume", "Volume", "volume", (series) => quantity(series.volume),
    { hint: "Contracts traded in the day" }),
  interest: figure("interest", "OI", "open_interest", (series) =>
    span(series.open_interest_date ? "earlier" : "", quantity(series.open_interest)), { hint: "Open interest" }),
};

// As of when the figures of series with no price are.
export function soFar(all) {
  const time = all.find((series) => series.volume_at)?.volume_at;
  const date = all.find((series) => series.open_interest_date)?.open_interest_date;
  return [
    time && `Until a series has a price, its volume is as of ${localTime(time).slice(11)}.`,
    date && `Open interest in italics is that of the end of ${dayAndMonth(date)}.`,
  ].filter(Boolean);
}

export const steps = (share, series) => series.id && held("working", workingQuery(share, series));

export function working(share, series) {
  const facts = Object.entries({
    Expiry: series.expiry, Size: series.size, Style: series.style, Previous: series.previous_price,
    Price: series.price, Official: series.official, Gap: series.gap && plus(series.gap),
    Volatility: percent(series.volatility), Volume: count(series.volume),
    [series.open_interest_date ? "Previous open interest" : "Open interest"]: count(series.open_interest),
    Method: series.method, Status: series.status, Revision: series.revision,
    Trading: series.suspended ? "suspended" : null,
  }).filter(([, value]) => value != null);
  const lines = series.id ? steps(share, series) ?? ["…"] : [`${series.symbol} has no price for ${share.date} yet.`];
  return node("div", { class: "working" },
    node("p", { class: "facts" }, node("strong", {}, series.symbol),
      facts.map(([name, value]) => span("", `${name} `, node("strong", {}, value)))),
    series.challenged && node("p", { class: "message" }, span("bad", "Challenged: "), reasonOf(series)),
    node("pre", {}, lines.join("\n")));
}
