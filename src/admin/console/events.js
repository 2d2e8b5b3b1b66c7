// The Events view: the live list and its search.

import { get } from "./api.js";
import { byId, el, render } from "./dom.js";
import { size, time } from "./format.js";
import { poller } from "./poll.js";
import { bindSearch, href, hrefWith, route } from "./route.js";
import { aside, badge, code, empty, failure, historyPager, table, trail } from "./widgets.js";

/** @typedef {import("./api.js").Summary} Summary */

const list = byId("event-list");
const live = /** @type {HTMLInputElement} */ (byId("live"));

/** @type {import("./widgets.js").Column<Summary>[]} */
const COLUMNS = [
  { title: "Received", kind: "time", cell: (event) => time(event.time) },
  { title: "Source", kind: "name", cell: (event) => event.source ?? "–" },
  {
    title: "Type",
    kind: "clip",
    cell: (event) => [
      event.replay_of !== null && badge("plain", "replay"),
      event.invalid !== null && badge("warn", "invalid"),
      event.type ?? "–",
    ],
  },
  {
    title: "Event ID",
    kind: "clip",
    cell: (event) => el("a", { href: hrefWith({ event: String(event.sequence) }) }, code(event.id ?? event.subject)),
  },
  { title: "Size", kind: "number", cell: (event) => (event.size === null ? "large" : size(event.size)) },
];

/** @type {() => import("./route.js").Params} */
function search() {
  const { id, source, type, since, until } = route().params;
  return { id, source, type, since, until };
}

/** @type {(next: number | null) => HTMLElement} */
function nothing(next) {
  if (next !== null)
    return empty("None so far", "A search reads a part of the stream at a time. Choose Older to go on.");
  if (trail().length > 0) return empty("No older events", "This is the start of what the stream holds.");
  const refusals = el("a", { href: href("refusals", { source: search().source }) }, "refusals");
  if (Object.values(search()).some(Boolean)) {
    return empty("No event fits", "Widen the search, or look among the ", refusals, ". An ID must match exactly.");
  }
  const command = code("hookweir send SOURCE");
  return empty(
    "No events yet",
    "Send a signed sample with ",
    command,
    ". If you expected some, see the ",
    refusals,
    ".",
  );
}

/** @type {(page: {events: Summary[], next: number | null}) => void} */
function show({ events, next }) {
  // New events would push the row that has the focus off the page.
  const focused = list.querySelector("tr:has(:focus-visible)")?.getAttribute("data-key");
  const query = JSON.stringify([search(), trail()]);
  const isHeld =
    focused && list.dataset.query === query && !events.some(({ sequence }) => String(sequence) === focused);
  list.dataset.query = query;
  if (isHeld) {
    if (!list.querySelector(".held"))
      list.append(el("p", { class: "held" }, aside("Newer events show once you leave the list.")));
    return;
  }
  render(list, events.length ? table(COLUMNS, events, ({ sequence }) => sequence) : nothing(next), historyPager(next));
}

export const events = poller({
  load: () => get("events", { ...search(), before: trail().at(-1) }),
  show,
  fail: (error) => render(list, failure("events", error)),
  // The row under an open event must stay, to get the focus back.
  isLive: () => live.checked && trail().length === 0 && !route().params.event,
});

bindSearch(byId("event-search"), "events");
