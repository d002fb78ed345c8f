// Asks the worker. It answers 304, with no body, when what the page holds is still right.

const ANSWERS_KEPT = 40;
const PATIENCE_MS = 20_000;
const answers = new Map();
let workerAheadMs = 0;

// In Unix seconds, by the worker's clock: a desk's own may be wrong.
export const now = () => (Date.now() + workerAheadMs) / 1000;

function address(route, query) {
  return `api/${route}?${new URLSearchParams(Object.entries(query).filter(([, value]) => value))}`;
}

// The last answer to this question, if there has been one.
export const held = (route, query = {}) => answers.get(address(route, query))?.value;

// Tells whether the answer has changed. If the worker has no such thing, the answer is null.
export async function ask(route, query = {}) {
  const url = address(route, query), before = answers.get(url);
  const response = await fetch(url, {
    cache: "no-store",
    headers: before?.tag ? { "If-None-Match": before.tag } : {},
    signal: AbortSignal.timeout(PATIENCE_MS),
  });
  // The header is in whole seconds, so a small difference is only its rounding.
  const ahead = Date.parse(response.headers.get("Date")) + 500 - Date.now();
  if (Math.abs(ahead - workerAheadMs) > 2000) workerAheadMs = ahead;
  const text = await response.text();
  if (response.status === 503) throw new Unavailable(JSON.parse(text).problem);
  if (![200, 304, 404].includes(response.status)) throw new Error(response.statusText);
  const answer = response.status === 304
    ? before
    : { tag: response.headers.get("ETag"), value: response.ok ? JSON.parse(text) : null };
  answers.delete(url);
  answers.set(url, answer);
  if (answers.size > ANSWERS_KEPT) answers.delete(answers.keys().next().value);
  return answer !== before;
}

// The worker answers, but cannot read what was asked for.
export class Unavailable extends Error {}
