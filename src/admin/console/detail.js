// One event, in a drawer over the list.

import { action, copyButton } from "./actions.js";
import { LONG_TIMEOUT_MS, call } from "./api.js";
import { bodySection } from "./body.js";
import { byId, el } from "./dom.js";
import { hrefWith } from "./route.js";
import { aside, code, empty, failure } from "./widgets.js";

/** @typedef {import("./api.js").Detail} Detail */
/** @typedef {import("./dom.js").Child} Child */

const drawer = /** @type {HTMLDialogElement} */ (byId("detail"));
const content = byId("detail-content");
let current = 0;

/**
 * Opens the event with this sequence, or closes the drawer.
 * @type {(sequence: string | undefined) => Promise<void>}
 */
export async function showDetail(sequence) {
  const run = ++current;
  if (!sequence) {
    drawer.close();
    content.replaceChildren();
    return;
  }
  byId("detail-title").textContent = `Event ${sequence}`;
  content.replaceChildren(empty("Loading…"));
  if (drawer.open) byId("detail-close").focus();
  else drawer.showModal();
  const parts = await call("GET", `events/${encodeURIComponent(sequence)}`, { timeout: LONG_TIMEOUT_MS })
    .then((event) => [facts(event), actions(event), bodySection(event), headers(event)])
    .catch((error) => [failure("this event", error)]);
  if (run === current) content.replaceChildren(...parts);
}

/** @type {(pairs: [string, ...Child[]][]) => HTMLElement} */
const definitions = (pairs) =>
  el(
    "dl",
    { class: "facts" },
    ...pairs.flatMap(([name, ...value]) => (value[0] ? [el("dt", {}, name), el("dd", {}, ...value)] : [])),
  );

/** @type {(event: Detail) => HTMLElement} */
function facts({ id, source, type, time, subject, replay_of: original, invalid }) {
  return definitions([
    ["Event ID", id && code(id), id && copyButton("the event ID", id)],
    ["Source", source],
    ["Type", type],
    ["Received", time],
    ["Subject", code(subject)],
    ["Replay of", original !== null && el("a", { href: hrefWith({ event: String(original) }) }, `Event ${original}`)],
    ["Invalid", invalid && el("span", { class: "error" }, invalid)],
  ]);
}

/** @type {(event: Detail) => HTMLElement} */
function actions({ sequence, source, id }) {
  if (!source || !id) return aside("hookweir did not publish this message, so it cannot replay it.");
  const replay = action("Replay", { class: "primary" }, async () => {
    await call("POST", `events/${sequence}/replay`, { timeout: LONG_TIMEOUT_MS });
    return "Replayed. Consumers get this event again, marked with ce-replayof.";
  });
  const forget = action("Forget ID", {}, async () => {
    const { known } = await call("POST", "forget", { body: { source, id } });
    return `${known ? "Forgotten" : "This ID was not remembered"}. The next event with this ID is published.`;
  });
  const hint = aside("Replay publishes it again now. Forget ID lets the provider's next redelivery through.");
  return el("div", { class: "actions" }, replay, forget, hint);
}

/** @type {(event: Detail) => HTMLElement} */
const headers = (event) =>
  el(
    "section",
    { class: "headers" },
    el("h3", {}, "Headers"),
    definitions(Object.entries(event.headers).map(([name, value]) => [name, code(value)])),
  );

/** @type {(event: Event) => void} */
function leave(event) {
  event.preventDefault();
  location.hash = hrefWith({ event: undefined });
}

byId("detail-close").addEventListener("click", leave);
drawer.addEventListener("cancel", leave);
// The backdrop's events come from the dialog itself. A click would also end a selection dragged past its edge.
drawer.addEventListener("pointerdown", (event) => event.clientX < drawer.offsetLeft && leave(event));
