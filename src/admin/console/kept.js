// @ts-check
// Kept requests: how many would pass, one of them with its diagnosis, and admitting them.

import { action } from "./actions.js";
import { LONG_TIMEOUT_MS, call } from "./api.js";
import { bodySection } from "./body.js";
import { byId, el, render } from "./dom.js";
import { closeDrawer } from "./drawer.js";
import { count, plural, size } from "./format.js";
import { refusals } from "./refusals.js";
import { route } from "./route.js";
import { findApiSource } from "./source-api.js";
import { aside, code, definitions, headerSection, sentence } from "./widgets.js";

/**
 * @typedef {object} Diagnosis
 * @property {boolean} valid
 * @property {string | null} outcome
 * @property {{subject: string, id: string}[]} events
 * @property {string | null} code
 * @property {string | null} detail
 * @property {string[]} causes
 * @property {string | null} signed_excerpt
 */

/**
 * @typedef {object} Request
 * @property {number} number
 * @property {string} method
 * @property {string} path
 * @property {string} query
 * @property {Record<string, string>} headers
 * @property {number} size
 * @property {string | null} body
 * @property {string | null} body_base64
 * @property {Diagnosis} diagnosis
 */

/** @typedef {import("./api.js").Refusal & Request} Kept */
/** @typedef {{accepted: number, dropped: number, refused: number, remaining: number, next: number | null}} Admitted */

/**
 * Goes on until as many are tried as there were at the start, however many a flood adds.
 * @type {(selection: {numbers?: number[], source?: string}) => Promise<string>}
 */
async function admit(selection) {
  let [accepted, dropped, refused, atStart] = [0, 0, 0, 0];
  /** @type {number | null} */
  let after = null;
  do {
    /** @type {Admitted} */
    const step = await call("POST", "refusals/admit", { body: { ...selection, after }, timeout: LONG_TIMEOUT_MS });
    accepted += step.accepted;
    dropped += step.dropped;
    refused += step.refused;
    atStart ||= accepted + dropped + refused + step.remaining;
    after = step.next;
  } while (after !== null && accepted + dropped + refused < atStart);
  closeDrawer();
  if (route().view === "refusals") refusals.start();
  return `Admitted ${count(accepted)}; ${count(dropped)} passed with nothing new to publish; ${count(refused)} still refused.`;
}

/**
 * The source that was searched for, if it is not on the status's page.
 * @type {import("./api.js").Source | undefined}
 */
let lookedUp;
let current = 0;

/** @type {(status: import("./api.js").Status) => Promise<void>} */
export async function showKept(status) {
  const run = ++current;
  drawKept(status);
  const { view, params } = route();
  if (view !== "refusals" || !params.source || status.next === null) return;
  if (status.sources.some(({ name }) => name === params.source)) return;
  const found = await findApiSource(params.source).catch(() => lookedUp);
  if (run !== current) return;
  lookedUp = found;
  drawKept(status);
}

/** @type {(status: import("./api.js").Status) => void} */
function drawKept({ refusals: { enabled, kept, bytes, passing, dropped }, sources }) {
  const { source } = route().params;
  const searched = [...sources, lookedUp].find((one) => one?.name === source);
  const isLeftOut = enabled && searched?.keeps_refused === false;
  const facts = [
    `${plural(kept, "request")} kept, ${size(bytes)}`,
    kept > 0 && `${count(passing)} would pass now`,
    dropped > 0 && `${count(dropped)} found no room`,
  ];
  const label = source ? `Admit what passes of ${source}` : "Admit what passes";
  render(
    byId("kept"),
    (enabled || kept > 0) && el("p", {}, facts.filter(Boolean).join(" · ")),
    !enabled &&
      el("p", {}, "To explain and admit refused requests, add ", code("refusals: { keep: 3d }"), " to the config."),
    isLeftOut && el("p", {}, "This source keeps none, unless it sets ", code("keep_refused: true"), "."),
    kept > 0 && action(label, { class: passing > 0 && "primary" }, () => admit({ source })),
  );
}

/** @type {Record<string, string>} */
const WITHOUT_EVENTS = {
  handshake: "It is a handshake, so there is nothing to publish. Have the provider send it again.",
  filtered: "The source's filters leave it out, so there is nothing to publish.",
};

/** @type {(kept: Kept) => HTMLElement} */
const passing = ({ number, diagnosis: { outcome, events } }) =>
  el(
    "section",
    { class: "notice good diagnosis", "aria-label": "Diagnosis" },
    el("strong", {}, "It would pass now."),
    el("p", {}, WITHOUT_EVENTS[outcome ?? ""] ?? "Unless it is a duplicate, admitting it publishes:"),
    events.length > 0 && el("pre", {}, events.map(({ subject, id }) => `${subject}  ${id}`).join("\n")),
    action("Admit", { class: "primary" }, () => admit({ numbers: [number] })),
  );

/** @type {(diagnosis: Diagnosis) => HTMLElement} */
const failing = ({ code: step, detail, causes, signed_excerpt: signed }) =>
  el(
    "section",
    { class: "notice warn diagnosis", "aria-label": "Diagnosis" },
    el("strong", {}, "It would still be refused."),
    el("p", {}, code(step ?? ""), " ", sentence(detail ?? "")),
    ...causes.map((cause) => el("p", {}, el("b", {}, "Cause: "), `${cause}.`)),
    causes.length === 0 &&
      step === "signature_mismatch" &&
      el(
        "p",
        {},
        "None of the usual causes fits. Most likely the secret is not the sender's, or the request was changed.",
      ),
    signed !== null && el("div", {}, aside("The bytes that the signature should cover"), el("pre", {}, signed)),
  );

/** @type {(kept: Kept) => HTMLElement[]} */
function parts(kept) {
  const { number, time, source, client, status, method, path, query, diagnosis } = kept;
  const isBodyHidden = kept.body === null && kept.body_base64 === null;
  return [
    diagnosis.valid ? passing(kept) : failing(diagnosis),
    definitions([
      ["Arrived", time],
      ["Source", source],
      ["Client", code(client)],
      ["Request", code(`${method} ${path}${query && `?${query}`}`)],
      ["Reply", code(`${status} ${kept.code}`), aside(sentence(kept.detail))],
    ]),
    isBodyHidden
      ? aside(`The body, ${size(kept.size)}, is hidden, since it may hold a credential or a redacted field.`)
      : bodySection(kept, `request-${number}`),
    headerSection(kept.headers),
  ];
}

/** @type {(number: string) => import("./drawer.js").Page} */
export const keptPage = (number) => ({
  title: `Kept request ${number}`,
  what: "this request",
  load: () => call("GET", `refusals/${encodeURIComponent(number)}`, { timeout: LONG_TIMEOUT_MS }).then(parts),
});
