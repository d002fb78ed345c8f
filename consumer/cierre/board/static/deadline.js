// The time to the next deadline. It is counted here, so that the passing of time costs the worker nothing.

import { now } from "./api.js";
import { inWords } from "./attention.js";
import { draw, node, span } from "./dom.js";
import { dayAndMonth, duration, localTime } from "./format.js";

const SOON_SECONDS = 600;

export function drawDeadline(market, deadline) {
  if (!deadline) return draw("deadline", null, () => null);
  const time = market.clock ?? now(), left = deadline.at - time, [date, hour] = localTime(deadline.at).split(" ");
  const day = date === localTime(time).slice(0, 10) ? "" : `${dayAndMonth(date)} `;
  const when = day + hour.replace(/:00$/, ""), countdown = left > 0 ? `in ${duration(left)}` : "due now";
  const feed = market.clock != null && `feed clock ${localTime(time).slice(11)}`;
  draw("deadline", [deadline.name, when, countdown, feed], () => [
    span("", node("strong", {}, inWords(deadline.name)), `, ${when}`),
    span(left < SOON_SECONDS ? "countdown soon" : "countdown", countdown),
    feed && node("small", { title: "Time moves only with the records that arrive." }, feed),
  ]);
}
