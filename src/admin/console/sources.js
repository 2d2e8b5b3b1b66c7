// The Sources view: totals and the chart.

import { chart, grouped, total } from "./chart.js";
import { byId, el, render } from "./dom.js";
import { age, count, plural, size } from "./format.js";
import { LATE_SECONDS } from "./health.js";
import { aside, code, empty } from "./widgets.js";

/** @typedef {import("./api.js").Source} Source */
/** @typedef {import("./api.js").Status} Status */
/** @typedef {import("./api.js").Traffic} Traffic */

/** @type {(status: Status) => void} */
export function showSources(status) {
  const { sources, next, api_sources: fromApi } = status;
  // A provider with a mistyped URL reaches no source, and must still show.
  const all = [...sources, status.unrouted];
  render(byId("tiles"), ...tiles(status, all));
  render(byId("traffic"), ...traffic(all, sources));
  const leftOut = fromApi.count - sources.filter(({ origin }) => origin === "api").length;
  const scope = `These totals cover the first ${count(sources.length)} sources, and leave out ${count(leftOut)}.`;
  render(byId("sources-scope"), next !== null && scope);
}

/** @type {(status: Status, all: Traffic[]) => HTMLElement[]} */
function tiles({ nats, backlog, unrouted }, all) {
  const sums = grouped(all.map(({ counts }) => counts));
  const strays = total(unrouted.counts) ? `; ${count(total(unrouted.counts))} matched no source` : "";
  /** @type {(title: string, value: string, note: string, isBad?: boolean) => HTMLElement} */
  const tile = (title, value, note, isBad = false) =>
    el("div", { class: "card" }, el("dt", {}, title), el("dd", { class: isBad && "error" }, value, aside(note)));
  const waiting = backlog.events ? `${size(backlog.bytes)}, oldest ${age(backlog.age_seconds)}` : "Nothing is waiting";
  return [
    tile("Accepted", count(sums.accepted), `and ${plural(sums.duplicate, "duplicate")} dropped`),
    tile("Refused", count(sums.refused), `of ${plural(total(sums), "request")}${strays}`),
    tile("Backlog", count(backlog.events), waiting, backlog.age_seconds > LATE_SECONDS),
    tile("NATS", nats.up ? "Up" : "Down", nats.jetstream ? `Stream ${nats.stream}` : "Without JetStream", !nats.up),
  ];
}

/** @type {(all: Traffic[], sources: Source[]) => HTMLElement[]} */
function traffic(all, sources) {
  if (all.some(({ counts }) => total(counts) > 0)) {
    return chart(all[0].minutes.map((_, index) => grouped(all.map(({ minutes }) => minutes[index]))));
  }
  if (sources.length === 0) return [empty("No requests yet", "They show here once there is a source.")];
  const command = code(`hookweir send ${sources[0].name}`);
  return [
    empty("No requests yet", "Give a provider one of the URLs below, or send a signed sample with ", command, "."),
  ];
}
