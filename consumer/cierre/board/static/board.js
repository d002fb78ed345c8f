// Everything from the server enters the page as a text node, never as markup.
"use strict";

const REFRESH_MS = 2000;
const choice = new URLSearchParams(location.hash.slice(1));
const workings = new Map(); // The open prices' steps, by symbol.
const drawn = new Map(); // What each region was last drawn from, so that focus and scrolling survive a refresh.
let latestRequest = 0;

function node(tag, attributes, ...children) {
  const drawing = ["svg", "g", "polyline", "circle", "line", "text"].includes(tag);
  const element = drawing ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "onclick") element.onclick = value;
    else element.setAttribute(name, value);
  }
  element.append(...children.flat().map((child) => child ?? ""));
  return element;
}

function draw(id, data, build) {
  const signature = JSON.stringify(data);
  if (drawn.get(id) === signature) return;
  drawn.set(id, signature);
  document.getElementById(id).replaceChildren(...[build()].flat());
}

const empty = (text) => node("p", { class: "empty" }, text);

// Columns are [heading, class, cell]. `extra` may add a row under each.
function table(rows, columns, nothing, extra = () => []) {
  if (!rows.length) return empty(nothing);
  const head = node("tr", {}, columns.map(([heading, kind]) => node("th", { class: kind.replace("strong", "") }, heading)));
  const body = node("tbody", {});
  for (const row of rows) {
    body.append(node("tr", {}, columns.map(([, kind, cell]) => node("td", { class: kind }, cell(row)))), ...extra(row));
  }
  return node("table", {}, node("thead", {}, head), body);
}

function scale(values, from, to) {
  const low = Math.min(...values), high = Math.max(...values);
  return (value) => (high === low ? (from + to) / 2 : from + ((value - low) / (high - low)) * (to - from));
}

function sparkline(points) {
  if (!points.length) return "";
  const x = scale(points.map((p) => p[0]), 2, 108), y = scale(points.map((p) => +p[1]), 18, 2), last = points.at(-1);
  return node("svg", { class: "spark", viewBox: "0 0 110 20", role: "img", "aria-label": "Prices in the window" },
    node("polyline", { points: points.map((p) => `${x(p[0])},${y(+p[1])}`).join(" ") }),
    node("circle", { cx: x(last[0]), cy: y(+last[1]), r: 2 }));
}

function smile(expiry, options) {
  const strikes = options.map((o) => +o.strike), percents = options.map((o) => 100 * o.volatility);
  const low = Math.floor(Math.min(...percents) - 0.5), high = Math.ceil(Math.max(...percents) + 0.5);
  const x = scale(strikes, 40, 240), y = scale([low, high], 62, 8);
  const sides = ["call", "put"].map((kind) => {
    const points = options.filter((o) => o.kind === kind).map((o) => [x(+o.strike), y(100 * o.volatility)]);
    return node("g", { class: kind }, node("polyline", { points: points.join(" ") }),
      points.map(([cx, cy]) => node("circle", { cx, cy, r: kind === "call" ? 2 : 3.5 })));
  });
  const axes = [low, high].flatMap((percent) => [
    node("line", { x1: 34, x2: 246, y1: y(percent), y2: y(percent) }),
    node("text", { x: 30, y: y(percent) + 3, "text-anchor": "end" }, `${percent}%`)]);
  const ends = [Math.min(...strikes), Math.max(...strikes)].map((strike) =>
    node("text", { x: x(strike), y: 76, "text-anchor": "middle" }, strike.toFixed(2)));
  return node("figure", {}, node("figcaption", {}, expiry),
    node("svg", { viewBox: "0 0 255 80", role: "img", "aria-label": `Volatility by strike, ${expiry}` }, axes, ends, sides));
}

function tabs(names, current, key) {
  return names.map((name) => node("button", {
    "aria-pressed": name === current,
    onclick() {
      choice.set(key, name);
      history.replaceState(null, "", `#${choice}`);
      workings.clear();
      refresh();
    },
  }, name));
}

async function fetchWorking({ underlying, date, symbol, id }) {
  const steps = await (await fetch(`api/working?${new URLSearchParams({ underlying, date, symbol })}`)).json();
  workings.set(symbol, { id, steps });
}

function drawPrices(prices) {
  const toggle = async (price) => {
    if (!workings.delete(price.symbol)) await fetchWorking(price);
    drawPrices(prices);
    [...document.querySelectorAll("#prices button")].find((button) => button.textContent === price.symbol)?.focus();
  };
  const marked = (text, unusual) => node("span", { class: unusual ? "warn" : "" }, text);
  draw("prices", [prices, [...workings]], () => table(prices, [
    ["Series", "", (p) => node("button", { "aria-expanded": workings.has(p.symbol), onclick: () => toggle(p) }, p.symbol)],
    ["Expiry", "", (p) => p.expiry],
    ["Kind", "", (p) => p.kind],
    ["Previous", "number", (p) => p.previous_price],
    ["Price", "number strong", (p) => p.price ?? marked("none", true)],
    ["Method", "", (p) => p.method],
    ["Status", "", (p) => marked(p.status, p.status !== "final")],
    ["Revision", "number", (p) => marked(p.revision, p.revision > 0)],
    ["Open interest", "number", (p) => p.open_interest],
  ], "No prices yet. They come five seconds after the close.", (p) => workings.has(p.symbol)
    ? [node("tr", { class: "working" }, node("td", { colspan: 9 }, workings.get(p.symbol).steps.join("\n")))] : []));
}

function drawWindows(windows) {
  const side = (price, quantity) => price && `${price} × ${quantity}`;
  document.getElementById("as-of").textContent = windows?.length ? `to ${clock(windows[0].as_of)}` : "";
  draw("windows", windows, () => windows === null ? empty("Redis cannot be read. Prices are not affected.") : table(windows, [
    ["Series", "", (w) => w.symbol],
    ["", "", (w) => sparkline(w.chart)],
    ["Trades", "number", (w) => w.trades],
    ["Volume", "number", (w) => w.volume],
    ["Average", "number", (w) => w.average?.slice(0, -2)],
    ["Bid", "number", (w) => side(w.bid, w.bid_quantity)],
    ["Ask", "number", (w) => side(w.ask, w.ask_quantity)],
    ["Would settle at", "number strong", (w) => w.price ?? "–"],
    ["By", "", (w) => w.method],
  ], "Nothing has traded yet."));
}

const mexicoCity = new Intl.DateTimeFormat("sv-SE", { timeZone: "America/Mexico_City", dateStyle: "short", timeStyle: "medium" });
const clock = (ts) => (ts.startsWith("1970") ? "no time" : mexicoCity.format(new Date(ts)));

function drawPage(page) {
  draw("underlyings", [page.underlyings, page.underlying], () => tabs(page.underlyings, page.underlying, "underlying"));
  draw("dates", [page.dates, page.date], () => tabs(page.dates, page.date, "date"));
  document.getElementById("lag").textContent = `Lag: ${page.lag ?? "unknown"} records`;
  drawWindows(page.windows);
  drawPrices(page.prices);
  const options = page.prices.filter((price) => price.volatility !== null);
  draw("smiles", options, () => options.length
    ? [...new Set(options.map((o) => o.expiry))].map((expiry) => smile(expiry, options.filter((o) => o.expiry === expiry)))
    : empty("No option was valued on this day."));
  for (const feed of ["exercise-notices", "listings", "alerts", "rejects"]) {
    const columns = [["Time", "", (e) => clock(e.ts).slice(0, 16)], ["What", "wrap", (e) => `${e.what} ${e.record ?? ""}`]];
    if (feed !== "rejects") columns.splice(1, 0, ["Series", "", (e) => e.symbol]);
    if (page.show_accounts && ["exercise-notices", "alerts"].includes(feed)) columns.splice(2, 0, ["Account", "", (e) => e.account]);
    draw(feed, page[feed], () => table(page[feed], columns, "None."));
  }
}

async function refresh() {
  const request = ++latestRequest, banner = document.getElementById("problem");
  try {
    const page = await (await fetch(`api/board?${choice}`)).json();
    const revised = page.prices.filter((p) => workings.has(p.symbol) && workings.get(p.symbol).id !== p.id);
    await Promise.all(revised.map(fetchWorking));
    if (request !== latestRequest) return;
    choice.set("underlying", page.underlying);
    drawPage(page);
    banner.textContent = page.problem ?? "";
  } catch {
    banner.textContent = "The worker does not answer; what is shown may be old.";
  }
  banner.hidden = !banner.textContent;
}

(async function poll() {
  await refresh();
  setTimeout(poll, REFRESH_MS);
})();
