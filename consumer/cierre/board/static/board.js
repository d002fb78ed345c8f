// Keeps the page that the address names up to date.

import { Unavailable, ask, held } from "./api.js";
import { save } from "./csv.js";
import { drawDeadline } from "./deadline.js";
import { byId, narrowScreen } from "./dom.js";
import { drawEvents } from "./events.js";
import { counted } from "./format.js";
import { drawGaps, gapsSheet } from "./gaps.js";
import { choose, chosen, linkTo, linkWith } from "./link.js";
import { drawMarket, marketSheet } from "./market.js";
import { arrive, settle } from "./place.js";
import { bestLink, drawFound } from "./search.js";
import { isOpen, workingQuery } from "./series.js";
import { drawNoShare, drawShare, shareSheet } from "./share.js";
import { drawWindows } from "./windows.js";

const REFRESH_MS = 2000;
const searchBox = byId("search").elements.q;
let timer, latestRefresh = 0, failure = null, lastFound;

const pageOf = (choices) => (choices.has("gaps") ? "gaps" : choices.get("underlying") ? "share" : "market");

function question() {
  const choices = chosen();
  return { underlying: choices.get("underlying"), date: choices.get("date"), q: choices.get("q")?.trim() };
}

function current() {
  const { underlying, date, q } = question(), market = held("market"), page = pageOf(chosen());
  // While the next letter's answer is on its way the last one stands, so that the page does not jump.
  lastFound = q ? held("search", question()) ?? lastFound : undefined;
  return {
    page, underlying, market, found: lastFound,
    share: page === "share" ? held("share", { underlying, date }) : undefined,
    gaps: page === "gaps" ? held("gaps", { underlying, date }) : undefined,
    standing: market?.shares.find((share) => share.underlying === underlying),
  };
}

function tick() {
  const { market, standing } = current();
  if (market) drawDeadline(market, standing?.deadline ?? market.deadline);
}

function drawSharePage({ underlying, share, standing }) {
  byId("name").textContent = underlying;
  byId("no-share").hidden = share !== null;
  byId("share-columns").hidden = share === null;
  if (share) drawShare(share, standing);
  else drawNoShare();
  drawWindows(held("windows", { underlying }), failure);
  drawEvents(underlying, held("events", { underlying }));
}

function render() {
  const view = current(), { page, underlying, market, found, share, gaps } = view;
  document.title = underlying ? `${underlying} · Cierre` : "Cierre";
  byId("problem").textContent = failure ?? market?.problems.join(" ") ?? "";
  byId("problem").hidden = !byId("problem").textContent;
  document.body.style.setProperty("--banner", `${byId("problem").offsetHeight}px`);
  byId("lag").textContent = `Lag: ${failure || market?.lag == null ? "unknown" : counted(market.lag, "record")}`;
  byId("market-page").hidden = page !== "market" || !market;
  byId("share-page").hidden = page !== "share";
  byId("gaps-page").hidden = page !== "gaps";
  for (const link of document.querySelectorAll("a.gaps")) {
    link.href = linkTo({ gaps: "differs", underlying, date: question().date });
  }
  tick();
  drawFound(found);
  if (page === "share") drawSharePage(view);
  else if (page === "gaps") drawGaps(underlying, gaps, found);
  else if (market) drawMarket(market, found, market.strays ? held("events") : null);
  if ({ market, share, gaps }[page]) settle(share && byId("prices").querySelector(".working"));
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
  const turn = ++latestRefresh, { underlying, date, q } = question(), page = pageOf(chosen());
  const results = await Promise.allSettled([
    show("market").then(() => page === "market" && held("market").strays && show("events")),
    q && show("search", question()),
    page === "gaps" && show("gaps", { underlying, date }),
    ...(page === "share"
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
addEventListener("hashchange", (event) => {
  arrive(new URL(event.oldURL).hash);
  showChoice();
});
document.addEventListener("visibilitychange", refresh);
narrowScreen.addEventListener("change", render);
setInterval(() => document.hidden || tick(), 500);

searchBox.oninput = () => choose({ q: searchBox.value });
byId("search").onsubmit = async (event) => {
  event.preventDefault();
  const asked = question();
  if (!asked.q) return;
  await ask("search", asked);
  const link = bestLink(held("search", asked));
  if (link) location.hash = link;
};
addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target === searchBox) return;
  event.preventDefault();
  searchBox.select();
});

for (const button of document.querySelectorAll(".csv")) {
  button.onclick = () => {
    const { page, underlying, market, found, share, gaps } = current();
    if (share) save(shareSheet(share));
    else if (gaps) save(gapsSheet(underlying, gaps, found));
    else if (page === "market") save(marketSheet(market, found));
  };
}
for (const link of document.querySelectorAll(".back")) {
  // The market that was left has its search, its order and its place.
  link.onclick = (event) => {
    const { from } = history.state;
    if (from == null || pageOf(new URLSearchParams(from.slice(1))) !== "market") return;
    event.preventDefault();
    history.back();
  };
}
for (const button of document.querySelectorAll(".copy")) {
  // Browsers give the clipboard only to HTTPS and to loopback. Elsewhere the address bar has the link.
  button.hidden = !navigator.clipboard;
  button.onclick = async () => {
    const { share, gaps } = current();
    await navigator.clipboard.writeText(new URL(linkWith({ date: (share ?? gaps)?.date }), location).href);
    button.textContent = "Copied";
    setTimeout(() => (button.textContent = "Copy link"), 1500);
  };
}

arrive();
showChoice();
