// The Refusals view: what was turned away, and why.

import { get } from "./api.js";
import { byId, el, render } from "./dom.js";
import { time } from "./format.js";
import { poller } from "./poll.js";
import { bindSearch, route } from "./route.js";
import { aside, badge, code, empty, failure, table } from "./widgets.js";

/** @typedef {import("./api.js").Refusal} Refusal */

const list = byId("refusal-list");

/** For the codes whose detail does not say what to do. @type {Record<string, string>} */
const ADVICE = {
  signature_mismatch: "Check the secret, and that no proxy changes the body or the URL.",
  signature_missing: "Check that signing is switched on at the provider.",
  signature_malformed: "Check that the source names the right provider.",
  timestamp_out_of_range: "Check this machine's clock, and the source's tolerance.",
  unknown_route: "Compare the provider's URL with the one under Sources.",
};

/** @type {import("./widgets.js").Column<Refusal>[]} */
const COLUMNS = [
  { title: "Time", kind: "time", cell: (refusal) => time(refusal.time) },
  { title: "Source", kind: "name", cell: ({ source }) => source || el("span", { class: "muted" }, "none") },
  {
    title: "Reply",
    kind: "reply",
    cell: (one) => [badge(one.status < 500 ? "warn" : "bad", String(one.status)), code(one.code)],
  },
  { title: "Reason", cell: (refusal) => [refusal.detail, refusal.code in ADVICE && aside(ADVICE[refusal.code])] },
  { title: "Client", kind: "name", cell: ({ client }) => code(client) },
];

/** @type {(reply: {refusals: Refusal[]}) => void} */
function show({ refusals }) {
  const advice = "If an event is missing, check the provider's delivery log, any proxy in front, and the other nodes.";
  render(
    list,
    refusals.length ? table(COLUMNS, refusals, (one) => one.time + one.source) : empty("No refusals", advice),
  );
}

export const refusals = poller({
  load: () => get("refusals", { source: route().params.source }),
  show,
  fail: (error) => render(list, failure("refusals", error)),
});

bindSearch(byId("refusal-search"), "refusals");
