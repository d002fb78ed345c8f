// The latest alerts, rejects, notices, announcements and listings, folded together by kind and day.

import { inWords } from "./attention.js";
import { draw, empty, fold, node, span } from "./dom.js";
import { count, dayAndMonth, hourAndMinute } from "./format.js";

const FEEDS = ["alerts", "rejects", "exercise-notices", "announcements", "listings"];
const UNFOLDED_ROWS_MAX = 3;

// A record that cannot be read has no time of its own.
const undated = (time) => time < "1971";

function line(event, kind) {
  return node("li", {},
    !undated(event.ts) && span("soft", hourAndMinute(event.ts)),
    event.symbol && node("strong", {}, event.symbol),
    event.account && span("", `account ${event.account}`),
    event.member && span("", `member ${event.member}`),
    span("message", event.what.replace(`${kind}: `, "")),
    event.record && node("code", {}, event.record));
}

function group(owner, { date, kind, count: total, rows }) {
  const rest = total - rows.length;
  const summary = [
    node("strong", {}, inWords(kind)), total > 1 && ` × ${count(total)}`,
    span("soft day", undated(date) ? "no time" : dayAndMonth(date)),
  ];
  return fold(JSON.stringify([owner, date, kind]), total <= UNFOLDED_ROWS_MAX, summary,
    node("ul", { class: "events" }, rows.map((event) => line(event, kind)),
      rest > 0 && node("li", { class: "soft" }, `and ${count(rest)} earlier`)));
}

export function drawEvents(underlying, events) {
  for (const feed of FEEDS) {
    const groups = events?.[feed];
    draw(feed, [underlying, groups], () =>
      (groups?.length ? groups.map((each) => group([underlying, feed], each)) : empty(groups ? "None." : "Loading…")));
  }
}

export function drawStrays(events) {
  const groups = events ? [...events.alerts, ...events.rejects] : [];
  draw("strays", groups, () => groups.length > 0 && node("section", {},
    node("div", { class: "heading" }, node("h2", {}, "Alerts and rejects that belong to no share")),
    groups.map((each) => group(null, each))));
}
