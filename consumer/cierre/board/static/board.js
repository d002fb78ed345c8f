// Keeps the page that the address names up to date.

import { Unavailable, ask, held } from "./api.js";
import { save } from "./csv.js";
import { drawDeadline } from "./deadline.js";
import { byId, narrowScreen } from "./dom.js";
import { drawEvents } from "./events.js";
import { counted } from "./format.js";
import { choose, chosen, linkWith } from "./link.js";
import { drawMarket, marketSheet } from "./market.js";
import { bestLink, drawFound } from "./search.js";
import { isOpen, workingQuery } from "./series.js";
import { drawNoShare, drawShare, shareSheet } from "./share.js";
import { drawWindows } from "./windows.js";

const REFRESH_MS = 2000;
const searchBox = byId("search").elements.q;
let timer, latestRefresh = 0, failure = null, lastFound;
// A link to a series scrolls to it, once it has been drawn.
let seeking = true;

function question() {
  const choices = chosen();
  return { underlying: choices.get("underlying"), date: choices.get("date"), q: choices.get("q")?.trim() };
}

function current() {
  const { underlying, date, q } = question(), market = held("market");
  // While the next letter's answer is on its way the last one stands, so that the page does not jump.
  lastFound = q ? held("search", { q }) ?? lastFound : undefined;
  return {
    underlying, market, found: lastFound,
    share: underlying ? held("share", { underlying, date }) : undefined,
    standing: market?.shares.find((share) => share.underlying === underlying),
  };
}

function tick() {
  const { market, standing } = current();
  if (market) drawDeadline(market, standing?.deadline ?? market.deadline);
}

function render() {
  const { underlying, market, found, share, standing } = current();
  document.title = underlying ? `${underlying} · Cierre` : "Cierre";
  byId("problem").textContent = failure ?? market?.problems.join(" ") ?? "";
  byId("problem").hidden = !byId("problem").textContent;
  byId("lag").textContent = `Lag: ${failure || market?.lag == null ? "unknown" : counted(market.lag, "record")}`;
  byId("market-page").hidden = Boolean(underlying) || !market;
  byId("share-page").hidden = !underlying;
  tick();
  drawFound(found);
  if (!underlying) return market && drawMarket(market, found, market.strays ? held("events") : null);
  byId("name").textContent = underlying;
  if (share) drawShare(share, standing);
  else drawNoShare(share === null ? "There is no such share, or it has no prices for that day." : "Loading…");
  drawWindows(held("windows", { underlying }), failure);
  drawEvents(underlying, held("events", { underlying }));
  if (seeking && share) {
    seeking = false;
    byId("prices").querySelector(".working")?.scrollIntoView({ block: "center" });
  }
}

// Each answer is drawn as it comes, so that a Redis that is away does not hold up the prices.
async function show(route, query) {
  if (await ask(route, query)) render();
}

async function showShare(underlying, date) {
  await show("share", { underlying, date });
  const share = held("share", { underlying, date });
  const open = share?.series.filter((series) => series.id && isOpen(series));
  const wanted = (open ?? []).map((series) => workingQuery(share, series)).filter((query) => !held("working", query));
  await Promise.all(wanted.map((query) => show("working", query)));
}

async function refresh() {
  clearTimeout(timer);
  if (document.hidden) return;
  const turn = ++latestRefresh, { underlying, date, q } = question();
  const results = await Promise.allSettled([
    show("market").then(() => !underlying && held("market").strays && show("events")),
    q && show("search", { q }),
    ...(underlying
      ? [showShare(underlying, date), show("windows", { underlying }), show("events", { underlying })]
      : []),
  ]);
  if (turn !== latestRefresh) return;
  timer = setTimeout(refresh, REFRESH_MS);
  const error = results.find((result) => result.status === "rejected")?.reason, before = failure;
  if (error instanceof Unavailable) failure = error.message;
  else failure = error ? "The worker does not answer; what is shown may be old." : null;
  if (failure !== before) render();
}

function showChoice() {
  const query = chosen().get("q") ?? "";
  if (searchBox.value !== query) searchBox.value = query;
  render();
  refresh();
}

addEventListener("choice", showChoice);
addEventListener("hashchange", () => {
  seeking = true;
  scrollTo(0, 0);
  showChoice();
});
document.addEventListener("visibilitychange", refresh);
narrowScreen.addEventListener("change", render);
setInterval(() => document.hidden || tick(), 500);

searchBox.oninput = () => choose({ q: searchBox.value });
byId("search").onsubmit = async (event) => {
  event.preventDefault();
  const { q } = question();
  if (!q) return;
  await ask("search", { q });
  const link = bestLink(held("search", { q }));
  if (link) location.hash = link;
};
addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target === searchBox) return;
  event.preventDefault();
  searchBox.select();
});

for (const button of document.querySelectorAll(".csv")) {
  button.onclick = () => {
    const { underlying, market, found, share } = current();
    if (share || !underlying) save(share ? shareSheet(share) : marketSheet(market, found));
  };
}
for (const button of document.querySelectorAll(".copy")) {
  // Browsers give the clipboard only to HTTPS and to loopback. Elsewhere the address bar has the link.
  button.hidden = !navigator.clipboard;
  button.onclick = async () => {
    await navigator.clipboard.writeText(new URL(linkWith({ date: current().share?.date }), location).href);
    button.textContent = "Copied";
    setTimeout(() => (button.textContent = "Copy link"), 1500);
  };
}

showChoice();
