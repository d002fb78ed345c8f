// The whole market: what needs attention, and a row for each share.

import { drawComing } from "./announced.js";
import { URGENCIES, chips, concernList, inFull, isQuiet, label } from "./attention.js";
import { sparkline } from "./charts.js";
import { draw, empty, narrowScreen, node, span, under } from "./dom.js";
import { drawStrays } from "./events.js";
import { count, counted, signed } from "./format.js";
import { chosen, linkTo } from "./link.js";
import { numeric, sorted, table } from "./table.js";

const CSV_COLUMNS = [
  "underlying", "date", "stage", "previous_close", "close", "change", "move_percent",
  "listed", "priced", "waiting", "attention", "notes",
];

export const closeOf = (share) => share.close ?? (share.waiting ? span("waiting", "waiting") : span("soft", "–"));

function progress({ priced, waiting, listed }) {
  const bar = node("progress", {
    max: listed || 1, value: priced, class: waiting ? "short" : null, "aria-hidden": true,
  });
  return [bar, count(priced), span("soft of", ` / ${count(listed)}`)];
}

const COLUMNS = {
  share: {
    title: "Share", key: "share", ascending: true, kind: "name", value: (share) => share.underlying,
    cell: ({ underlying }) => node("a", { href: linkTo({ underlying }), "data-key": underlying }, underlying),
  },
  previous: {
    title: "Previous", key: "previous", kind: "number soft", hint: "The close before, with adjustments allowed for",
    value: (share) => numeric(share.previous_close), cell: (share) => share.previous_close,
  },
  close: { title: "Close", key: "close", kind: "number strong", value: (share) => numeric(share.close), cell: closeOf },
  change: {
    title: "Change", key: "change", kind: "number",
    value: (share) => numeric(share.change), cell: (share) => signed(share.change),
  },
  move: {
    title: "Move", key: "move", kind: "number",
    value: (share) => numeric(share.move_percent), cell: (share) => signed(share.move_percent, "%"),
  },
  trend: {
    title: "Last closes", kind: "trend", hint: "As they were sent, with no adjustment",
    cell: (share) => share.closes.length > 1 && sparkline([...share.closes.entries()], "The last closes"),
  },
  priced: { title: "Priced", key: "priced", kind: "number", value: (share) => share.priced, cell: progress },
  waiting: {
    title: "Waiting", key: "waiting", kind: "number", hint: "Series with no price, although the session has closed",
    value: (share) => Math.max(share.waiting, share.overdue),
    cell: ({ waiting, overdue }) => [
      span(waiting ? "bad" : "soft", count(waiting)),
      overdue > waiting && under(span("bad", count(overdue - waiting)), " earlier"),
    ],
  },
  stage: { title: "Stage", kind: "soft stage", cell: (share) => share.stage ?? "no records yet" },
  attention: {
    title: "Needs attention", key: "attention", kind: "wide",
    value: (share) => share.concerns[0]?.urgency, cell: (share) => chips(share.concerns),
  },
};

const NARROW_COLUMNS = [
  COLUMNS.share,
  {
    ...COLUMNS.close,
    cell: (share) => [closeOf(share), !share.close && share.previous_close && under(`prev ${share.previous_close}`)],
  },
  COLUMNS.move,
  { ...COLUMNS.priced, cell: (share) => count(share.priced) },
  COLUMNS.waiting,
];

function shown(market, found) {
  const rows = market.shares.filter((share) => !found || found.underlyings.includes(share.underlying));
  return sorted(rows, Object.values(COLUMNS), "sort");
}

function attention({ attention: concerns, shares, waiting, overdue }) {
  const urgency = overdue ? 2 : concerns[0]?.urgency ?? 0;
  const late = shares.filter((share) => share.overdue);
  const pressing = shares.filter((share) => share.concerns[0]?.urgency > 0).length;
  // For some minutes after the close it is usual to wait for the shares' closes.
  let headline = waiting ? `${counted(waiting, "series waits", "series wait")} for inputs that are not late yet`
    : "Nothing needs attention";
  if (overdue) {
    const where = late.length === 1 ? late[0].underlying : counted(late.length, "share");
    headline = `${count(overdue)} series of ${where} ${overdue === 1 ? "has" : "have"} no price`;
  } else if (urgency) {
    headline = pressing ? `${counted(pressing, "share needs", "shares need")} attention`
      : "Some records need attention";
  }
  return node("section", { class: `attention ${urgency ? URGENCIES[urgency] : "calm"}` },
    node("h2", {}, headline), concerns.length > 0 && concernList(concerns));
}

function sharesTable(rows) {
  const narrow = narrowScreen.matches;
  return table(rows, narrow ? NARROW_COLUMNS : Object.values(COLUMNS), {
    choice: "sort",
    attributes: (share) => ({
      class: `opens ${URGENCIES[share.concerns[0]?.urgency] ?? ""}`,
      onclick(event) {
        if (event.target.closest("a") || !getSelection().isCollapsed) return;
        location.hash = linkTo({ underlying: share.underlying });
      },
    }),
    below: (share) => [narrow && chips(share.concerns)],
  });
}

export const fact = (value, words) => span("", node("strong", {}, value), ` ${words}`);

export function drawMarket(market, found, strays) {
  const { date, listed, priced, waiting, shares } = market, rows = shown(market, found);
  draw("attention", [market.attention, shares], () => date && attention(market));
  drawComing(market.coming);
  draw("totals", [date, shares.length, listed, priced, waiting], () => [
    date && span("", date), fact(shares.length, "shares"),
    fact(count(priced), `of ${count(listed)} series priced`), fact(count(waiting), "waiting"),
  ]);
  draw("shares", [rows, chosen().get("sort")], () => (rows.length ? sharesTable(rows) : empty("No share matches.")));
  drawStrays(strays);
}

export function marketSheet(market, found) {
  const rows = shown(market, found).map((share) => ({
    ...share,
    attention: share.concerns.filter((concern) => !isQuiet(concern)).map(label).join("; "),
    notes: share.concerns.filter(isQuiet).map(inFull).join(" | "),
  }));
  return { name: `market ${market.date ?? ""}`.trim(), columns: CSV_COLUMNS, rows };
}
