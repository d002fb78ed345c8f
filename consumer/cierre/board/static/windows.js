// A share's last five minutes, as Redis has them.

import { sparkline } from "./charts.js";
import { byId, draw, empty, node, under } from "./dom.js";
import { count, counted, localTime } from "./format.js";
import { choose, chosen } from "./link.js";
import { matches } from "./search.js";
import { table } from "./table.js";

const ROWS_AT_FIRST = 6;

const side = (name, price, quantity) => price && `${name} ${price} × ${count(quantity)}`;

const COLUMNS = [
  { title: "Series", kind: "name", cell: (window) => window.symbol },
  { title: "", cell: (window) => sparkline(window.chart, "Prices in the window") },
  { title: "Would settle at", kind: "number strong", cell: (window) => window.price ?? "–" },
];

function details(window) {
  const facts = [
    window.trades > 0 && counted(window.trades, "trade"),
    window.trades > 0 && `volume ${count(window.volume)}`,
    window.average && `average ${window.average}`,
    side("bid", window.bid, window.bid_quantity),
    side("ask", window.ask, window.ask_quantity),
    window.method === "none" ? "no price yet" : `method: ${window.method}`,
  ];
  return node("p", { class: "facts" }, facts.map((fact) => under(fact || null)));
}

// There is no `answer` at first. Its `windows` are null if Redis cannot be read. `failure` is the page's own.
export function drawWindows(answer, failure) {
  const windows = answer?.windows, problem = answer?.problem ?? (windows && failure && "This may be out of date.");
  byId("windows-problem").textContent = problem ?? "";
  byId("windows-problem").hidden = !problem;
  const all = chosen().has("windows"), query = chosen().get("q") ?? "";
  const rows = windows && windows.filter((window) => matches(window, query));
  byId("as-of").textContent = windows?.length ? `to ${localTime(windows[0].as_of)}` : "";
  draw("windows", [rows === undefined, rows, all, query, problem], () => {
    if (!rows) return empty(rows === null ? "Redis cannot be read. Prices are not affected." : "Loading…");
    if (!windows.length && problem) return null;
    if (!rows.length) return empty(query ? "No window matches." : "Nothing has traded yet.");
    const onclick = () => choose({ windows: all ? null : "all" });
    return [
      table(all ? rows : rows.slice(0, ROWS_AT_FIRST), COLUMNS, { below: (window) => [details(window)] }),
      rows.length > ROWS_AT_FIRST
        && node("button", { class: "more", "data-key": "more", onclick },
          all ? "Show fewer" : `Show all ${rows.length}`),
    ];
  });
}
