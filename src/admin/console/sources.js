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
  render(byId("tiles"), ...tiles(status));
  render(byId("traffic"), ...traffic(status.total, status.sources));
}

/** @type {(status: Status) => HTMLElement[]} */
function tiles({ nats, backlog, unrouted, total: all }) {
  const sums = grouped([all.counts]);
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

/** @type {(all: Traffic, sources: Source[]) => HTMLElement[]} */
function traffic(all, sources) {
  if (total(all.counts) > 0) return chart(all.minutes.map((minute) => grouped([minute])));
  if (sources.length === 0) return [empty("No requests yet", "They show here once there is a source.")];
  const command = code(`hookweir send ${sources[0].name}`);
  return [
    empty("No requests yet", "Give a provider one of the URLs below, or send a signed sample with ", command, "."),
  ];
}
