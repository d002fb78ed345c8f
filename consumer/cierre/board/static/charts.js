// Sparklines and volatility smiles.

import { node } from "./dom.js";

function scale(values, from, to) {
  const low = Math.min(...values), high = Math.max(...values);
  return (value) => (high === low ? (from + to) / 2 : from + ((value - low) / (high - low)) * (to - from));
}

// Points are [x, price].
export function sparkline(points, label) {
  if (!points.length) return null;
  const x = scale(points.map(([at]) => at), 2, 78), y = scale(points.map(([, price]) => +price), 14, 2);
  const placed = points.map(([at, price]) => [x(at), y(+price)]), [cx, cy] = placed.at(-1);
  return node("svg", { class: "spark", viewBox: "0 0 80 16", role: "img", "aria-label": label },
    node("polyline", { points: placed.join(" ") }), node("circle", { cx, cy, r: 2 }));
}

export function smile(expiry, options) {
  const strikes = options.map((option) => +option.strike), percents = options.map((option) => 100 * option.volatility);
  const low = Math.floor(Math.min(...percents) - 0.5), high = Math.ceil(Math.max(...percents) + 0.5);
  const x = scale(strikes, 36, 168), y = scale([low, high], 56, 8), radius = options.length > 24 ? 1 : 1.8;
  const sides = ["call", "put"].map((kind) => {
    const points = options.filter((option) => option.kind === kind)
      .map((option) => [x(+option.strike), y(100 * option.volatility)]);
    return node("g", { class: kind }, node("polyline", { points: points.join(" ") }),
      points.map(([cx, cy]) => node("circle", { cx, cy, r: kind === "call" ? radius : 1.8 * radius })));
  });
  const levels = [low, high].map((percent) => [
    node("line", { x1: 32, x2: 172, y1: y(percent), y2: y(percent) }),
    node("text", { x: 29, y: y(percent) + 3, "text-anchor": "end" }, `${percent}%`),
  ]);
  const ends = [
    node("text", { x: 32, y: 70 }, Math.min(...strikes).toFixed(2)),
    node("text", { x: 172, y: 70, "text-anchor": "end" }, Math.max(...strikes).toFixed(2)),
  ];
  return node("figure", {}, node("figcaption", {}, expiry),
    node("svg", { viewBox: "0 0 175 74", role: "img", "aria-label": `Volatility by strike, ${expiry}` },
      levels, ends, sides));
}
