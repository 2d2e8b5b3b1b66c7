// How this node is doing, shown above every view.

import { explain } from "./api.js";
import { byId, el, render } from "./dom.js";
import { age, count, plural } from "./format.js";
import { href } from "./route.js";
import { badge, code } from "./widgets.js";

/** @typedef {import("./dom.js").Child} Child */

/** A busy node always has a few events on their way. */
export const LATE_SECONDS = 30;

/** @type {(tone: "warn" | "bad", title: string, ...text: Child[]) => HTMLElement} */
const notice = (tone, title, ...text) =>
  el("div", { class: `notice ${tone}`, "data-key": title }, el("strong", {}, title), " ", ...text);

/** @type {Record<string, string>} */
const COMPONENT_DOWN = {
  shared_connection: "Forwarding and history have no connection to NATS.",
  answers_connection: "Consumers cannot be asked for answers, so senders get the usual reply.",
  history: "History cannot be read.",
  forgotten_ids: "IDs that other nodes forget cannot be read.",
  destinations: "The destinations cannot be read.",
  sources: "The sources from the API are not all up to date.",
};

/** @type {(lines: string[]) => HTMLElement} */
const causes = (lines) => el("pre", {}, lines.join("\n"));

/**
 * A lost connection is shown once, and not again for each part that waits for it.
 * @type {(components: import("./api.js").Status["components"]) => HTMLElement[]}
 */
function componentNotices(components) {
  const down = components.filter(({ up }) => !up);
  /** @type {(wanted: string) => boolean} */
  const isDown = (wanted) => down.some(({ name }) => name === wanted);
  if (isDown("relay")) return [];
  return down
    .filter(({ name }) => (isDown("shared_connection") ? name === "shared_connection" : name in COMPONENT_DOWN))
    .map(({ name, error }) => notice("warn", COMPONENT_DOWN[name], el("pre", {}, error)));
}

/** @type {(status: import("./api.js").Status) => void} */
export function showHealth(status) {
  const { version, not_ready_reason: obstacle, nats, components, backlog, rejected, refusals, config } = status;
  const isRelayDown = components.some(({ name, up }) => name === "relay" && !up);
  const { failing, under_old_keys: underOldKeys } = status.api_sources;
  const sourcesError = components.find(({ name }) => name === "sources")?.error;
  const isLate = backlog.age_seconds > LATE_SECONDS;
  byId("version").textContent = `hookweir ${version} · times are in UTC`;
  render(
    byId("health"),
    (isLate || !nats.up || backlog.parked > 0) &&
      backlog.events > 0 &&
      badge("warn", `${plural(backlog.events, "event")} waiting, ${age(backlog.age_seconds)}`),
    nats.up ? badge("good", "NATS up") : badge("bad", "NATS down"),
  );
  render(
    byId("notices"),
    obstacle && notice("bad", "Events are being refused.", `Senders get 503, because ${obstacle}.`),
    isRelayDown &&
      notice(
        "warn",
        "Events are not reaching NATS.",
        "They wait in the journal, and go out once this is fixed:",
        el("pre", {}, nats.error),
      ),
    // The component's error names the first failing source, so one notice has both.
    ...componentNotices(components.filter(({ name }) => name !== "sources" || failing === 0)),
    failing > 0 &&
      notice(
        "bad",
        "Some sources are failing.",
        `This node cannot open or compile ${plural(failing, "source")} from the API. Each says why under `,
        el("a", { href: href("sources", {}) }, "Sources"),
        ".",
        sourcesError && el("pre", {}, sourcesError),
      ),
    underOldKeys > 0 &&
      notice(
        "warn",
        "An old key is still needed.",
        `It seals ${count(underOldKeys)} of the sources and destinations. Keep every key in `,
        code("admin.secrets_key"),
        " until they are sealed under the first, and this notice goes.",
      ),
    backlog.parked > 0 &&
      notice(
        "warn",
        "Some events are parked.",
        "They hold up no other, and go out once this is fixed:",
        causes(backlog.parked_causes.map(({ cause, events }) => `${plural(events, "event")}: ${cause}`)),
      ),
    rejected > 0 &&
      notice(
        "warn",
        "Some events are set aside.",
        `NATS cannot take ${plural(rejected, "event")}, for a limit that the log names. Raise it, and run `,
        code("hookweir rejected retry --all"),
        ".",
      ),
    refusals.passing > 0 &&
      notice(
        "warn",
        "Some refused requests can be admitted.",
        `${plural(refusals.passing, "kept request")} would now pass. `,
        el("a", { href: href("refusals", { only: "passing" }) }, "Review them"),
        ", or run ",
        code("hookweir refusals admit"),
        ".",
      ),
    status.consumers_at_risk.length > 0 &&
      notice(
        "warn",
        "Events will expire unread.",
        "Half of their time in the stream is over. Start the service of ",
        el("a", { href: href("consumers", {}) }, status.consumers_at_risk.slice(0, 10).join(", ")),
        ", delete a consumer that is no longer used, or raise the stream's max_age.",
      ),
    nats.findings.length > 0 &&
      notice(
        "warn",
        "A setting of NATS gets in the way.",
        causes(nats.findings.map(({ problem, remedy }) => `${problem}; ${remedy}`)),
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
