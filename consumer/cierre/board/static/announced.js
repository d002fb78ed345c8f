// What is about to happen: an expiry's exercises, and the adjustments to come.

import { inWords, shareLinks } from "./attention.js";
import { draw, empty, fold, narrowScreen, node, span, under } from "./dom.js";
import { count, dayAndMonth, hourAndMinute, localTime } from "./format.js";
import { chosen } from "./link.js";
import { matches } from "./search.js";
import { table } from "./table.js";

const UNFOLDED_ROWS_MAX = 12;

const sum = (rows, field) => rows.reduce((total, row) => total + row[field], 0);
const section = (heading, ...content) => node("section", {}, node("div", { class: "heading" }, heading), content);

function exercised(rows) {
  const cutOff = hourAndMinute(Math.min(...rows.map((row) => row.cut_off)));
  return `${count(sum(rows, "quantity"))} of ${count(sum(rows, "long"))} long contracts are to be exercised. `
    + `The cut-off for instructions is ${cutOff}.`;
}

const action = (notice) => `${inWords(notice.kind)} at the open of ${dayAndMonth(notice.takes_effect)}`;
const status = (notice) => span(`chip ${notice.status === "final" ? "calm" : "note"}`, `${notice.status} notice`);

const PROPOSALS = [
  { title: "Series", kind: "name", cell: (row) => row.symbol },
  { title: "Strike", kind: "number", cell: (row) => row.strike, wide: true },
  { title: "Close", kind: "number soft", cell: (row) => row.close, wide: true },
  { title: "Long", kind: "number", cell: (row) => count(row.long) },
  { title: "To exercise", kind: "number strong", cell: (row) => count(row.quantity) },
  { title: "A holder may regret", kind: "wide stage regrets", cell: (row) => row.regrets.join("; ") },
];

function change(title, field, kind, more = () => null) {
  return {
    title, kind,
    cell(row) {
      const old = row[`old_${field}`], now = row[field];
      return [old != null && old !== now && span("old", old, " → "), now, more(row)];
    },
  };
}

const basket = (row) => Object.entries(row.basket ?? {}).map(([name, shares]) => under(`and ${shares} ${name}`));
const CHANGES = [
  change("Series", "symbol", "name", (row) => [
    row.position_multiple && under(`contracts × ${row.position_multiple}`),
    narrowScreen.matches && under(row.expiry),
  ]),
  { ...change("Expiry", "expiry"), wide: true },
  change("Strike", "strike", "number"),
  change("Size", "size", "number", basket),
  change("Price", "price", "number"),
];

function folded(key, rows, columns, query) {
  if (!rows.length) return query && empty("No series matches.");
  return fold(key, rows.length <= UNFOLDED_ROWS_MAX, `${count(rows.length)} series`,
    table(rows, columns.filter((column) => !(column.wide && narrowScreen.matches))));
}

function proposals(underlying, all, query) {
  const rows = all.filter((row) => matches(row, query))
    .sort((one, other) => one.kind.localeCompare(other.kind) || one.strike - other.strike);
  return section([node("h2", {}, "Proposed exercises"), span("soft", exercised(all))],
    folded(JSON.stringify([underlying, "proposals"]), rows, PROPOSALS, query));
}

function adjustment(notice, query) {
  const rows = notice.series.filter((row) =>
    matches(row, query) || matches({ symbol: row.old_symbol, strike: row.old_strike }, query));
  const facts = [notice.action_id, notice.factor && `factor ${notice.factor}`, `as of ${localTime(notice.ts).slice(0, 16)}`];
  return section([node("h2", {}, action(notice)), status(notice), span("soft message", facts.filter(Boolean).join(", "))],
    notice.note ? empty(notice.note)
      : folded(JSON.stringify([notice.underlying, notice.action_id]), rows, CHANGES, query));
}

export function drawAnnounced({ underlying, announced }) {
  const query = chosen().get("q") ?? "";
  draw("announced", [announced, query], () => announced && [
    announced.proposals.length > 0 && proposals(underlying, announced.proposals, query),
    announced.notices.map((notice) => adjustment(notice, query)),
  ]);
}

export function drawComing({ exercises, notices }) {
  const lines = [
    ...(exercises.length ? [[node("strong", {}, "Expiry"), shareLinks(exercises.map((each) => each.underlying)),
      span("message", exercised(exercises))]] : []),
    ...notices.map((notice) => [node("strong", {}, action(notice)), shareLinks([notice.underlying]), status(notice)]),
  ];
  draw("coming", [exercises, notices], () => lines.length > 0 && section(node("h2", {}, "Coming up"),
    node("ul", { class: "concerns" }, lines.map((line) => node("li", {}, line)))));
}
