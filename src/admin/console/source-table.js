// @ts-check
// A row for each source: its URL, its counts, and for one from the API, the buttons that change it.

import { action, copyButton } from "./actions.js";
import { grouped, sparkline } from "./chart.js";
import { el } from "./dom.js";
import { count, plural } from "./format.js";
import { message } from "./message.js";
import { go, href } from "./route.js";
import { retireSecret } from "./source-api.js";
import { aside, code, table } from "./widgets.js";

/** @typedef {import("./api.js").Source} Source */
/** @typedef {import("./widgets.js").Column<Source>} Column */

/** @type {(title: string, group: string) => Column} */
const countColumn = (title, group) => ({
  title,
  kind: "number",
  cell: ({ name, counts }) => {
    const value = grouped([counts])[group];
    if (value === 0) return el("span", { class: "muted" }, "0");
    if (group !== "refused") return count(value);
    const label = `${plural(value, "refusal")} of ${name}`;
    return el("a", { class: "error", href: href("refusals", { source: name }), "aria-label": label }, count(value));
  },
});

/**
 * The key keeps a refresh from turning the button that has the focus into its neighbour.
 * @type {(key: string, label: string) => import("./dom.js").Attributes}
 */
const rowButton = (key, label) => ({ class: "small", "data-key": key, "aria-label": label });

/** @type {(source: Source, reload: () => void) => HTMLElement} */
function buttons({ name, url, secrets }, reload) {
  /** @type {(page: string) => () => void} */
  const open = (page) => () => go(href("sources", { [page]: name }));
  async function retire() {
    await retireSecret(name);
    // This button is about to go.
    const focused = document.activeElement;
    const rotate = focused?.matches("[data-key=retire]") && focused.previousElementSibling;
    if (rotate instanceof HTMLElement) rotate.focus();
    reload();
    return `Retired the old secret of ${name}. Only the newest is valid.`;
  }
  return el(
    "div",
    { class: "actions" },
    // A source without a URL cannot be opened on this node, so it can only be deleted.
    url && el("button", { ...rowButton("rotate", `Rotate the secret of ${name}`), onclick: open("rotate") }, "Rotate"),
    secrets > 1 && action("Retire old secret", rowButton("retire", `Retire old secret of ${name}`), retire),
    el("button", { ...rowButton("delete", `Delete ${name}`), onclick: open("delete") }, "Delete"),
  );
}

/** @type {(reload: () => void) => Column[]} */
const columns = (reload) => [
  {
    title: "Source",
    kind: "name",
    cell: ({ name, provider }) => [
      el("a", { href: href("events", { source: name }) }, name),
      provider !== name && aside(provider),
    ],
  },
  {
    title: "URL",
    kind: "url",
    cell: (source) => [
      source.url && code(source.url),
      source.url && copyButton(`the URL of ${source.name}`, source.url),
      source.error && el("small", { class: "error" }, ...message(source.error)),
      source.origin === "api" && buttons(source, reload),
    ],
  },
  { title: "Last hour", kind: "spark", cell: ({ minutes }) => sparkline(minutes) },
  countColumn("Accepted", "accepted"),
  countColumn("Duplicate", "duplicate"),
  countColumn("Filtered", "filtered"),
  countColumn("Refused", "refused"),
];

/**
 * The config can take a name that a source from the API has, so a name alone is no key.
 * @type {(sources: Source[], reload: () => void) => HTMLElement}
 */
export const sourceTable = (sources, reload) =>
  table(columns(reload), sources, ({ origin, name }) => `${origin} ${name}`);
