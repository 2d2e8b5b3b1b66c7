// Events that a destination never took, each with a retry.

import { action } from "./actions.js";
import { LONG_TIMEOUT_MS, call, explain, get } from "./api.js";
import { byId, el, render } from "./dom.js";
import { plural, time } from "./format.js";
import { poller } from "./poll.js";
import { href } from "./route.js";
import { aside, code, empty, failure, historyPager, table, trail } from "./widgets.js";

/** @typedef {import("./api.js").DeadLetter} DeadLetter */

const list = byId("dead-list");

/** @type {(letter: DeadLetter) => HTMLElement} */
const retry = ({ sequence, id, destination }) =>
  action("Retry", { class: "small", "aria-label": `Retry ${id} to ${destination}` }, async () => {
    await call("POST", `dead-letters/${sequence}/retry`, { timeout: LONG_TIMEOUT_MS }).catch((error) => {
      throw new Error(`The retry failed. ${explain(error)}`);
    });
    deadLetters.start();
    return `Delivered to ${destination}.`;
  });

/** @type {import("./widgets.js").Column<DeadLetter>[]} */
const COLUMNS = [
  { title: "Received", kind: "time", cell: (letter) => time(letter.time) },
  { title: "Destination", kind: "name", cell: ({ destination }) => destination },
  {
    title: "Event",
    kind: "clip",
    cell: ({ id, source, type }) => [
      id && source && el("a", { href: href("events", { source, id }) }, code(id)),
      aside([source, type].filter(Boolean).join(" · ")),
    ],
  },
  {
    title: "Last error",
    cell: ({ error, attempts }) => [error, attempts !== null && aside(plural(attempts, "attempt"))],
  },
  { title: "Action", kind: "number", cell: retry },
];

/** @type {(page: {dead_letters: DeadLetter[], next: number | null}) => void} */
function show({ dead_letters: letters, next }) {
  const hadFocus = list.contains(document.activeElement);
  const none = empty("No dead letters", "An event lands here when a destination has failed every attempt.");
  render(list, letters.length ? table(COLUMNS, letters, ({ sequence }) => sequence) : none, historyPager(next));
  // A delivered letter takes its button with it.
  if (hadFocus && !list.contains(document.activeElement)) byId("dead-title").focus();
}

export const deadLetters = poller({
  load: () => get("dead-letters", { before: trail().at(-1) }),
  show,
  fail: (error) => render(list, failure("dead letters", error)),
});
