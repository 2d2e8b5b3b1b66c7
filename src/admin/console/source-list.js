// @ts-check
// The list of sources: first those of the config, which the status has in full, and then those of the API, of which
// only one page is ever loaded.

import { byId, el, render } from "./dom.js";
import { count, plural } from "./format.js";
import { poller } from "./poll.js";
import { go, href } from "./route.js";
import { listApiSources } from "./source-api.js";
import { sourceTable } from "./source-table.js";
import { code, empty, failure, pager } from "./widgets.js";

/** @typedef {import("./api.js").Source} Source */
/** @typedef {import("./api.js").Status} Status */

/**
 * @typedef {object} Query
 * @property {string} text
 * @property {(string | undefined)[]} cursors For each page before this one, the last of the API's names on it.
 */

const PAGE = 25;
const filter = /** @type {HTMLInputElement} */ (byId("source-filter"));
const list = byId("source-list");

/** @type {Query} */
let wanted = { text: filter.value.trim(), cursors: [] };
/** @type {{query: Query, reply: Status} | undefined} */
let loaded;
/** @type {Source[] | undefined} */
let ofConfig;

/** @type {(query: Query) => void} */
function goTo(query) {
  wanted = query;
  sourceList.start();
}

/** @type {(source: Source, text: string) => boolean} */
const fits = ({ name, provider, url }, text) => `${name} ${provider} ${url}`.toLowerCase().includes(text.toLowerCase());

/** @type {(total: number, totals: Status["api_sources"]) => void} */
function showToolbar(total, { enabled, count: fromApi }) {
  filter.placeholder = fromApi > 0 ? "Start of its name" : "Name, provider or URL";
  render(byId("source-total"), plural(total, "source"));
  render(
    byId("source-add"),
    enabled
      ? el("button", { class: "primary", onclick: () => go(href("sources", { add: "source" })) }, "Add source")
      : el(
          "p",
          { class: "muted" },
          "To add sources here, set ",
          code("admin.secrets_key"),
          " to the output of ",
          code("openssl rand -hex 32"),
          ".",
        ),
  );
}

/** @type {(total: number, totals: Status["api_sources"]) => HTMLElement} */
function nothing(total, { enabled, count: fromApi }) {
  if (total === 0 && enabled) {
    const advice = "Choose Add source, pick the provider and paste its signing secret. You get the URL to give it.";
    return empty("No sources yet", advice);
  }
  if (fromApi > 0) return empty("No source fits", "Type the start of its name. Upper and lower case differ.");
  return empty("No source fits", "Change the search, or add one under ", code("sources"), " in the config.");
}

/** @type {() => void} */
function draw() {
  if (!loaded || !ofConfig) return;
  const { query, reply } = loaded;
  const { text, cursors } = query;
  const first = cursors.length * PAGE;
  const configLeft = cursors.at(-1) ? [] : ofConfig.filter((source) => fits(source, text)).slice(first);
  const left = [...configLeft, ...reply.sources];
  const shown = left.slice(0, PAGE);
  const back = () => goTo({ text, cursors: cursors.slice(0, -1) });
  if (shown.length === 0 && cursors.length > 0) {
    // What this page had has been deleted.
    if (query === wanted) back();
    return;
  }

  const cursor = shown.findLast(({ origin }) => origin === "api")?.name;
  const total = ofConfig.length + reply.api_sources.count;
  const range = `${count(first + 1)} to ${count(first + shown.length)} of ${text ? "those that fit" : count(total)}`;
  const hadFocus = list.contains(document.activeElement);
  showToolbar(total, reply.api_sources);
  render(
    list,
    shown.length > 0 ? sourceTable(shown, sourceList.start) : nothing(total, reply.api_sources),
    pager(range, {
      Previous: cursors.length > 0 && back,
      Next: (left.length > PAGE || reply.next !== null) && (() => goTo({ text, cursors: [...cursors, cursor] })),
    }),
  );
  if (hadFocus && !list.contains(document.activeElement)) focusSourceList();
}

/** For when the button that had the focus is gone. */
export const focusSourceList = () => byId("source-total").focus();

/** @type {(status: Status) => void} */
export function showConfigSources({ sources }) {
  ofConfig = sources.filter(({ origin }) => origin === "config");
  draw();
}

export const sourceList = poller({
  load: async () => {
    const query = wanted;
    return { query, reply: await listApiSources({ prefix: query.text, after: query.cursors.at(-1), limit: PAGE }) };
  },
  show: (page) => {
    loaded = page;
    draw();
  },
  fail: (error) => {
    // A banner says when there is no contact, and the rows keep their place and focus until it is back.
    if (loaded?.query === wanted) return;
    loaded = undefined;
    render(list, failure("sources", error));
  },
});

filter.addEventListener("input", () => goTo({ text: filter.value.trim(), cursors: [] }));
