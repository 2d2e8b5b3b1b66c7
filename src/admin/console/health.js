// How this node is doing, shown above every view.

import { explain } from "./api.js";
import { byId, el, render } from "./dom.js";
import { age, plural } from "./format.js";
import { badge, code } from "./widgets.js";

/** @typedef {import("./dom.js").Child} Child */

/** A busy node always has a few events on their way. */
export const LATE_SECONDS = 30;

/** @type {(tone: "warn" | "bad", title: string, ...text: Child[]) => HTMLElement} */
const notice = (tone, title, ...text) =>
  el("div", { class: `notice ${tone}`, "data-key": title }, el("strong", {}, title), " ", ...text);

/** @type {(status: import("./api.js").Status) => void} */
export function showHealth({ version, not_ready_reason: obstacle, nats, backlog, config }) {
  const isLate = backlog.age_seconds > LATE_SECONDS;
  byId("version").textContent = `hookweir ${version} · times are in UTC`;
  render(
    byId("health"),
    (isLate || !nats.up) &&
      backlog.events > 0 &&
      badge("warn", `${plural(backlog.events, "event")} waiting, ${age(backlog.age_seconds)}`),
    nats.up ? badge("good", "NATS up") : badge("bad", "NATS down"),
  );
  render(
    byId("notices"),
    obstacle && notice("bad", "Events are being refused.", `Senders get 503, because ${obstacle}.`),
    !nats.up &&
      notice(
        "warn",
        "Events are not reaching NATS.",
        "They wait in the journal, and go out once this is fixed:",
        el("pre", {}, nats.error),
      ),
    config.errors.length > 0 &&
      notice(
        "bad",
        "The config did not reload.",
        "The last good one is still serving. Fix this and save the file:",
        el("pre", {}, config.errors.join("\n")),
      ),
    config.restart_needed.length > 0 &&
      notice(
        "warn",
        "Restart needed.",
        "A reload cannot apply the change to ",
        code(config.restart_needed.join(", ")),
        ".",
      ),
  );
}

/** @type {(error: unknown) => void} */
export function showNoContact(error) {
  render(byId("health"), badge("bad", "No contact"));
  render(byId("notices"), notice("bad", "This page is out of date.", explain(error), " The page keeps trying."));
}
