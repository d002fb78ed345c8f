// What needs a person, in words.

import { fold, node, span } from "./dom.js";
import { count, counted } from "./format.js";
import { linkTo } from "./link.js";

// By a concern's urgency.
export const URGENCIES = ["note", "check", "act"];
const SHARES_NAMED = 8;

export const inWords = (code) => code.replaceAll("_", " ").replace(/^./, (letter) => letter.toUpperCase());

export function title({ kind, code }) {
  if (kind === "missing") return `${inWords(code)} missing`;
  if (kind === "challenge") return "Price challenged";
  return kind === "reject" ? `Rejected: ${code.replaceAll("_", " ")}` : inWords(code);
}

const times = (concern) => (concern.kind !== "missing" && concern.count > 1 ? ` × ${count(concern.count)}` : "");

export const label = (concern) => title(concern) + times(concern);

export const inFull = (concern) => `${label(concern)}: ${concern.message}`;

// Notes are for the record, and are folded away. A changed statement, or an input not late yet, is still shown.
export const isQuiet = (concern) => !concern.urgency && !["missing", "restated"].includes(concern.kind);

export function chips(concerns) {
  const chip = (urgency, text, title) => node("span", { class: `chip ${URGENCIES[urgency]}`, title }, text);
  const notes = concerns.filter(isQuiet);
  return concerns.length > 0 && span("chips",
    concerns.filter((concern) => !isQuiet(concern)).map((concern) =>
      chip(concern.urgency, label(concern), concern.message)),
    notes.length > 0 && chip(0, counted(notes.length, "note"), notes.map(inFull).join("\n")));
}

export function shareLinks(names) {
  const rest = names.length - SHARES_NAMED;
  return span("names", names.slice(0, SHARES_NAMED).map((underlying) =>
    node("a", { href: linkTo({ underlying }) }, underlying)), rest > 0 && span("soft", `and ${rest} more`));
}

function eachPart({ kind, code, urgency, message, parts }) {
  return fold(JSON.stringify([kind, code, urgency]), false, message, parts.map((part) =>
    node("p", {}, node("strong", {}, part.underlying ?? "No share"), ` ${part.message}`)));
}

// One line for each concern. Those of the whole market have `underlyings` and `parts`.
function lines(concerns) {
  return node("ul", { class: "concerns" }, concerns.map((concern) =>
    node("li", { class: URGENCIES[concern.urgency] },
      span("level", inWords(URGENCIES[concern.urgency])),
      node("strong", {}, label(concern)),
      concern.underlyings?.length > 0 && shareLinks(concern.underlyings),
      node("div", { class: "message" }, concern.parts?.length > 1 ? eachPart(concern) : concern.message))));
}

export function concernList(concerns) {
  const notes = concerns.filter(isQuiet), others = concerns.filter((concern) => !isQuiet(concern));
  const summary = span("soft", `${counted(notes.length, "note")} for the record`);
  return [others.length > 0 && lines(others), notes.length > 0 && fold("notes", false, summary, lines(notes))];
}
