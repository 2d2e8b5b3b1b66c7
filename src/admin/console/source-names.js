// @ts-check
// The names that a search's Source field suggests. The status has only the first page, so typing asks for more.

import { byId, el } from "./dom.js";
import { listApiSources } from "./source-api.js";

const SUGGESTIONS = 20;
const options = byId("source-names");

/** @type {string[]} */
let firstPage = [];
/** @type {string[]} */
let found = [];
let hasMore = false;

/** @type {() => void} */
function draw() {
  const names = [...new Set([...firstPage, ...found])];
  // Replacing the options disturbs a list that is open.
  if (options.dataset.names === names.join(" ")) return;
  options.dataset.names = names.join(" ");
  options.replaceChildren(...names.map((name) => el("option", { value: name })));
}

/** @type {(field: HTMLInputElement) => Promise<void>} */
async function suggest(field) {
  if (!hasMore) return;
  const typed = field.value;
  // The field works without suggestions, and a banner says when there is no contact.
  const reply = await listApiSources({ prefix: typed.trim(), limit: SUGGESTIONS }).catch(() => undefined);
  if (!reply || field.value !== typed) return;
  found = reply.sources.map(({ name }) => name);
  draw();
}

/** @type {(status: import("./api.js").Status) => void} */
export function showSourceNames({ sources, next }) {
  firstPage = sources.map(({ name }) => name);
  hasMore = next !== null;
  if (!hasMore) found = [];
  draw();
}

for (const field of document.querySelectorAll("input")) {
  if (field.list === options) field.addEventListener("input", () => suggest(field));
}
