// Each destination's state, with pause and resume.

import { action } from "./actions.js";
import { call, get } from "./api.js";
import { byId, el, render } from "./dom.js";
import { age, count } from "./format.js";
import { LATE_SECONDS } from "./health.js";
import { poller } from "./poll.js";
import { sending } from "./sending.js";
import { aside, badge, code, empty, failure, table } from "./widgets.js";

/** @typedef {import("./api.js").Destination} Destination */

const list = byId("destination-list");

/** @type {(destination: Destination) => HTMLElement[]} */
function state({ state, last_error: error, stalled_seconds: stalled }) {
  if (state === "paused") return [badge("plain", "Paused")];
  if (state === "disabled") return [badge("bad", "Disabled"), aside("It answered 410. Resume it once it is back.")];
  if (stalled > LATE_SECONDS) {
    return [badge("bad", `Stalled for ${age(stalled)}`), aside(error ?? "It has events, and settles none.")];
  }
  return error ? [badge("warn", "Failing"), aside(error)] : [badge("good", "Active")];
}

/** @type {(destination: Destination) => HTMLElement} */
function toggle({ name, state }) {
  const verb = state === "active" ? "Pause" : "Resume";
  return action(verb, { class: "small", "aria-label": `${verb} ${name}` }, async () => {
    await call("POST", `destinations/${encodeURIComponent(name)}/${verb.toLowerCase()}`);
    destinations.start();
    return state === "active" ? `Paused ${name}. Its events wait in the stream.` : `Resumed ${name}.`;
  });
}

/** @type {import("./widgets.js").Column<Destination>[]} */
const COLUMNS = [
  { title: "Name", kind: "name", cell: ({ name }) => el("b", {}, name) },
  {
    title: "URL and subjects",
    cell: (one) => [code(one.url), aside(one.subjects.join(", ") || "All events"), sending(one)],
  },
  { title: "State", cell: state },
  { title: "Waiting", kind: "number", cell: ({ pending }) => (pending === null ? "–" : count(pending)) },
  { title: "Action", kind: "number", cell: toggle },
];

/** @type {(reply: {destinations: Destination[]}) => void} */
function show({ destinations }) {
  const none = empty("No destinations", "To forward events over HTTP, add ", code("destinations"), " to the config.");
  render(list, destinations.length ? table(COLUMNS, destinations, ({ name }) => name) : none);
}

export const destinations = poller({
  load: () => get("destinations"),
  show,
  fail: (error) => render(list, failure("destinations", error)),
});
