// One day's prices beside the exchange's, in one list: the market's, or one share's.

import { draw, empty, narrowScreen, node, span, tab, under } from "./dom.js";
import { count, dayAndMonth } from "./format.js";
import { choose, chosen } from "./link.js";
import { matches, seriesLink } from "./search.js";
import { FIGURES } from "./series.js";
import { numeric, sorted, table } from "./table.js";

const ROWS_DRAWN_MAX = 500;
const CSV_COLUMNS = ["underlying", "date", "symbol", "expiry", "price", "official", "gap", "ticks", "method", "verdict"];
// By verdict.
const TABS = { differs: "Differ", "only official": "Only official", "only in Cierre": "Only Cierre", agrees: "Agree" };

const text = (key, title, more) =>
  ({ key, title, ascending: true, value: (row) => row[key], cell: (row) => row[key], ...more });
const symbol = (row) => (row.method ? node("a", { href: seriesLink(row) }, row.symbol) : row.symbol);

const SERIES = text("symbol", "Series", { kind: "name", cell: symbol });
const PRICES = [{ ...FIGURES.price, title: "Cierre" }, FIGURES.official, FIGURES.gap];
const WIDE = [
  SERIES, text("underlying", "Share"), text("expiry", "Expiry"), ...PRICES,
  { key: "ticks", title: "Ticks", kind: "number", value: (row) => numeric(row.ticks), cell: (row) => row.ticks },
  text("method", "Method", { kind: "soft stage" }),
];
const NARROW = [{ ...SERIES, cell: (row) => [symbol(row), under(row.underlying)] }, ...PRICES];

function matching({ date, series }, found) {
  const query = chosen().get("q") ?? "";
  return series.filter((row) => matches(row, query) || found?.shares.includes(row.underlying))
    .map((row) => ({ ...row, date, differs: row.verdict === "differs" }));
}

const shown = (rows) => sorted(rows.filter((row) => row.verdict === chosen().get("gaps")), WIDE, "sort");

export function drawGaps(underlying, gaps, found) {
  const all = gaps ? matching(gaps, found) : [], rows = shown(all), rest = rows.length - ROWS_DRAWN_MAX;
  const verdict = chosen().get("gaps");
  const counts = Object.keys(TABS).map((each) => [each, all.filter((row) => row.verdict === each).length]);
  draw("gaps-name", underlying, () => `${underlying ?? "The market"} against the official prices`);
  draw("gaps-dates", [gaps?.dates, gaps?.date], () => gaps?.dates.map((date) =>
    tab(dayAndMonth(date), date === gaps.date, () => choose({ date }), date)));
  draw("verdicts", [counts, verdict], () => counts.map(([each, total]) =>
    tab(`${TABS[each]} ${count(total)}`, each === verdict, () => choose({ gaps: each }))));
  let none = gaps === null ? "There is no such share, or it has no prices for that day." : "Loading…";
  if (gaps) none = gaps.series.some((row) => row.official != null) ? "None." : "No official price has come for this day.";
  draw("gaps", [rows, none, chosen().get("sort")], () => (rows.length
    ? [
      table(rows.slice(0, ROWS_DRAWN_MAX), narrowScreen.matches ? NARROW : WIDE, { choice: "sort" }),
      rest > 0 && node("p", { class: "more" }, span("soft", `and ${count(rest)} more, which the CSV has`)),
    ]
    : empty(none)));
}

export function gapsSheet(underlying, gaps, found) {
  return { name: `gaps ${underlying ?? ""} ${gaps.date}`, columns: CSV_COLUMNS, rows: shown(matching(gaps, found)) };
}
