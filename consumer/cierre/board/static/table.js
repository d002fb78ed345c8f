// Tables that sort. A column is { title, cell(row), [kind], [hint], [key], [value(row)], [ascending] }:
// one with a `key` sorts by its `value`, and starts with the largest unless it is `ascending`.

import { node } from "./dom.js";
import { choose, chosen } from "./link.js";

// `choice` names the part of the address that holds the order, such as `move`, or `-move` for descending.
export function sorted(rows, columns, choice) {
  const order = chosen().get(choice) ?? "", sign = order.startsWith("-") ? -1 : 1;
  const column = columns.find(({ key }) => key === order.replace(/^-/, ""));
  if (!column) return rows;
  return rows.toSorted((one, other) => {
    const [a, b] = [column.value(one), column.value(other)];
    if (a == null || b == null) return (a == null) - (b == null);
    return sign * ((a > b) - (a < b));
  });
}

export const numeric = (decimal) => (decimal == null ? null : +decimal);

function heading({ title, kind, hint, key, ascending }, choice) {
  const attributes = { class: kind, title: hint, scope: "col" };
  if (!key || !choice) return node("th", attributes, title);
  const order = chosen().get(choice), turns = ascending ? [key, `-${key}`] : [`-${key}`, key];
  const direction = order === key ? "ascending" : order === `-${key}` ? "descending" : null;
  // After both directions comes the table's own order again.
  const onclick = () => choose({ [choice]: turns[turns.indexOf(order) + 1] });
  return node("th", { ...attributes, "aria-sort": direction }, node("button", { onclick, "data-key": key }, title));
}

// `above` has rows of headings over the columns' own. `below(row)` lists what to put under a row, at full width.
export function table(rows, columns, { choice, above, attributes = () => ({}), below = () => [] } = {}) {
  const line = (row) => [
    node("tr", attributes(row), columns.map(({ kind, cell, shade }) =>
      node("td", { class: [kind, shade?.(row)].filter(Boolean).join(" ") }, cell(row)))),
    below(row).filter(Boolean).map((content) =>
      node("tr", { class: `below ${attributes(row).class ?? ""}` }, node("td", { colspan: columns.length }, content))),
  ];
  return node("div", { class: "table" }, node("table", {},
    node("thead", {}, above, node("tr", {}, columns.map((column) => heading(column, choice)))),
    node("tbody", {}, rows.map(line))));
}
