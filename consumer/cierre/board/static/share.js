// One share on one day: its futures, its option chains and their smiles.

import { drawAnnounced } from "./announced.js";
import { concernList } from "./attention.js";
import { chain, chainRows, seriesOf } from "./chain.js";
import { smile } from "./charts.js";
import { draw, empty, narrowScreen, node, span, tab, under } from "./dom.js";
import { count, dayAndMonth, signed } from "./format.js";
import { choose, chosen } from "./link.js";
import { closeOf, fact } from "./market.js";
import { matches, seriesLink } from "./search.js";
import {
  FIGURES, beneathPrice, challenged, fullName, isOpen, marks, opener, price, reasonOf, soFar, steps, working,
} from "./series.js";
import { sorted, table } from "./table.js";

const CSV_COLUMNS = [
  "underlying", "date", "symbol", "kind", "expiry", "strike", "style", "size", "previous_price", "price", "change",
  "official", "gap", "volatility", "volume", "open_interest", "method", "status", "revision",
  "open_interest_date", "challenged", "challenge_reason",
];

const notes = (series) => [...marks(series), series.suspended && "suspended"].map((note) => under(note));
const SYMBOL = {
  title: "Series", key: "series", ascending: true, kind: "name", value: (series) => series.symbol,
  cell: (series) => [opener(series, series.symbol), challenged(series), notes(series)],
};
const status = (series) => series.status + (series.revision ? `, rev. ${series.revision}` : "");

const FUTURES = [
  SYMBOL,
  { title: "Expiry", key: "expiry", ascending: true, value: ({ expiry }) => expiry, cell: ({ expiry }) => expiry },
  ...["previous", "price", "change", "official", "gap", "volume", "interest"].map((name) => FIGURES[name]),
  { title: "Method", kind: "soft stage", cell: (series) => series.method },
  { title: "Status", kind: "soft", cell: status },
];
const NARROW_FUTURES = [
  { ...SYMBOL, cell: (series) => [SYMBOL.cell(series), under(series.expiry)] },
  {
    ...FIGURES.price,
    cell: (series) => [price(series), series.price == null ? beneathPrice(series) : under(series.status)],
  },
  FIGURES.change,
  FIGURES.gap,
];

const expiriesOf = (options) => [...new Set(options.map((series) => series.expiry))];

// The futures, and each expiry's rows, as the search and the chosen orders leave them.
function shown(share) {
  const query = chosen().get("q") ?? "", all = expiriesOf(share.series.filter((series) => series.kind !== "future"));
  const matching = share.series.filter((series) => matches(series, query));
  const anyExpiry = matching.filter((series) => series.kind !== "future");
  // An expiry's tab gives way to a search that only other expiries answer.
  const only = expiriesOf(anyExpiry).find((expiry) => expiry === chosen().get("expiry"));
  const options = anyExpiry.filter((series) => !only || series.expiry === only);
  return {
    futures: sorted(matching.filter((series) => series.kind === "future"), FUTURES, "sort"),
    chains: expiriesOf(options).map((expiry) =>
      [expiry, chainRows(options.filter((series) => series.expiry === expiry))]),
    expiries: all,
    only,
  };
}

function challenge(series) {
  return node("li", {}, node("a", { href: seriesLink(series) }, node("strong", {}, series.symbol)),
    span("", `${series.price ?? "no price"}, challenged:`), span("message", reasonOf(series)));
}

function drawTitle(share, standing) {
  const priced = share.series.filter((series) => series.price != null).length;
  const waiting = share.series.filter((series) => series.status === "waiting").length;
  const { underlying, close, change, move_percent: move, previous_close: previous, date, dates } = share;
  draw("share-facts", [close, change, move, previous, priced, waiting], () => [
    span("", "Close ", node("strong", { class: "close" }, closeOf({ close, waiting }))),
    change != null
      ? span("", signed(change), " (", signed(move, "%"), ")")
      : previous && span("", `previous ${previous}`),
    fact(count(priced), "priced"),
    waiting > 0 && span("bad", `${count(waiting)} waiting`),
  ]);
  draw("dates", [dates, date], () =>
    dates.map((each) => tab(dayAndMonth(each), each === date, () => choose({ date: each }), each)));
  const concerns = standing?.concerns ?? [];
  const challenges = share.series.filter((series) => series.challenged).map((series) => ({ underlying, date, ...series }));
  draw("concerns", [concerns, challenges], () => [
    concerns.length > 0 && node("section", {}, concernList(concerns)),
    challenges.length > 0 && node("section", {}, node("ul", { class: "concerns challenges" }, challenges.map(challenge))),
  ]);
  const asOf = soFar(share.series);
  draw("so-far", asOf, () => asOf.join(" "));
}

export function drawShare(share, standing) {
  const { futures, chains, expiries, only } = shown(share), query = chosen().get("q");
  const open = share.series.filter(isOpen).map((series) => [fullName(series), steps(share, series)]);
  const none = (what) => empty(query ? `No ${what} of this share matches.` : `No ${what} is listed on this day.`);
  drawTitle(share, standing);
  drawAnnounced(share);
  draw("futures", [futures, open, query, share.date, chosen().get("sort")], () => (futures.length
    ? table(futures, narrowScreen.matches ? NARROW_FUTURES : FUTURES, {
      choice: "sort", below: (series) => [isOpen(series) && working(share, series)],
    })
    : none("future")));
  draw("expiries", [expiries, only], () => expiries.length > 1 && [
    tab("All", !only, () => choose({ expiry: null })),
    expiries.map((expiry) =>
      tab(`${dayAndMonth(expiry)} ${expiry.slice(2, 4)}`, expiry === only, () => choose({ expiry }), expiry)),
  ]);
  draw("chains", [chains, open, query, share.date, share.close, chosen().get("chain")], () =>
    (chains.length ? chains.map(([expiry, rows]) => chain(share, expiry, rows)) : none("option")));
  const valued = share.series.filter((series) => series.volatility != null);
  draw("smiles", valued, () => (valued.length
    ? expiriesOf(valued).map((expiry) => smile(expiry, valued.filter((series) => series.expiry === expiry)))
    : empty("No option has been valued on this day.")));
}

// Until a share's first answer comes, another share's prices must not stand under its name.
export function drawNoShare() {
  for (const id of ["share-facts", "dates", "concerns", "announced", "so-far", "expiries"]) draw(id, null, () => null);
  for (const id of ["futures", "chains", "smiles"]) draw(id, null, () => empty("Loading…"));
}

export function shareSheet(share) {
  const { futures, chains } = shown(share), { underlying, date } = share;
  const rows = [...futures, ...chains.flatMap(([, each]) => each.flatMap(seriesOf))]
    .map((series) => ({ underlying, date, ...series }));
  return { name: `${underlying} ${date}`, columns: CSV_COLUMNS, rows };
}
