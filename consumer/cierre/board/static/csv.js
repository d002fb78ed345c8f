// Saves rows as a CSV file.

import { node } from "./dom.js";

const NUMBER = /^-?\d+(\.\d+)?$/;

function cell(value) {
  const text = String(value ?? "");
  // A spreadsheet would run text that starts like a formula.
  const inert = /^\s*[=+\-@]|^[\t\r]/.test(text) && !NUMBER.test(text) ? `'${text}` : text;
  return /[",;\r\n]/.test(inert) ? `"${inert.replaceAll('"', '""')}"` : inert;
}

export function csv(columns, rows) {
  const lines = [columns, ...rows.map((row) => columns.map((column) => row[column]))];
  return lines.map((line) => `${line.map(cell).join(",")}\r\n`).join("");
}

export function save({ name, columns, rows }) {
  // Without the byte-order mark, Excel reads UTF-8 as Windows-1252.
  const url = URL.createObjectURL(new Blob(["\ufeff", csv(columns, rows)], { type: "text/csv" }));
  node("a", { href: url, download: `${name.replace(/[^\w-]+/g, "-").replace(/-+/g, "-")}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(url), 60_000);
}
