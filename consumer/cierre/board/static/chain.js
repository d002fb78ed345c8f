// An option chain: one expiry's calls and puts, on either side of their strike.

import { narrowScreen, node, span, under } from "./dom.js";
import { counted } from "./format.js";
import { FIGURES, beneathPrice, challenged, isOpen, marks, opener, price, working } from "./series.js";
import { sorted, table } from "./table.js";

// From the strike outwards.
const WIDE = ["price", "change", "previous", "gap", "volatility", "volume", "interest"];
const NARROW = ["price", "change"];
const SHORT_TITLES = { previous: "Prev", volume: "Vol" };

const STRIKE = {
  title: "Strike", key: "strike", ascending: true, kind: "strike", value: (row) => +row.strike,
  cell: (row) => [row.strike, marks(row).map((mark) => under(mark))],
};

function side(kind, names, close) {
  const inTheMoney = (row) => {
    const value = row[kind] && (row[kind].basket_close ?? close);
    return value != null && (kind === "call" ? +row.strike < +value : +row.strike > +value);
  };
  const priceCell = (series) => [
    opener(series, price(series)), challenged(series), series.suspended && under("suspended"),
    narrowScreen.matches && beneathPrice(series),
  ];
  return names.map((name) => {
    const column = FIGURES[name], cell = name === "price" ? priceCell : column.cell;
    return {
      ...column,
      title: SHORT_TITLES[name] ?? column.title,
      key: `${kind}-${name}`,
      value: (row) => row[kind] && column.value(row[kind]),
      cell: (row) => row[kind] && cell(row[kind]),
      shade: (row) => inTheMoney(row) && "money",
    };
  });
}

const columns = (names, close) => [...side("call", names, close).reverse(), STRIKE, ...side("put", names, close)];

// A call and a put share a row only if all their terms agree: a European or an adjusted series has its own.
export function chainRows(options) {
  const rows = [];
  for (const series of options) {
    const { strike, style, size, adjusted, kind } = series;
    const row = rows.find((each) =>
      !each[kind] && +each.strike === +strike && each.style === style && +each.size === +size
        && each.adjusted === adjusted);
    if (row) row[kind] = series;
    else rows.push({ strike, style, size, adjusted, [kind]: series });
  }
  rows.sort((one, other) =>
    one.strike - other.strike || one.adjusted - other.adjusted || marks(one).length - marks(other).length);
  return sorted(rows, columns(WIDE), "chain");
}

export const seriesOf = (row) => [row.call, row.put].filter(Boolean);

export function chain(share, expiry, rows) {
  const names = narrowScreen.matches ? NARROW : WIDE, all = rows.flatMap(seriesOf);
  const days = Math.round((Date.parse(expiry) - Date.parse(share.date)) / 86_400_000);
  const statuses = [...new Set(all.map((series) => series.status))].map((status) =>
    span(status === "waiting" ? "bad" : "soft",
      `${all.filter((series) => series.status === status).length} ${status}`));
  const title = node("tr", { class: "expiry" }, node("td", { colspan: 2 * names.length + 1 },
    node("h3", {}, span("", expiry), span("soft", days > 0 ? counted(days, "day") : "at expiry"), statuses)));
  const sides = node("tr", { class: "sides" },
    node("th", { colspan: names.length, class: "call" }, "Calls"), node("th", {}),
    node("th", { colspan: names.length, class: "put" }, "Puts"));
  return node("div", { class: "chain", "data-expiry": expiry },
    table(rows, columns(names, share.close ?? share.previous_close), {
      choice: "chain", above: [title, sides],
      below: (row) => seriesOf(row).filter(isOpen).map((series) => working(share, series)),
    }));
}
