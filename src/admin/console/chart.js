// Outcomes by the minute, as stacked bars.

import { el, svg } from "./dom.js";
import { count } from "./format.js";

/** @typedef {import("./api.js").Counts} Counts */

/** From the bottom of a bar to its top. Every outcome that is not named here is a refusal. */
const GROUPS = ["accepted", "duplicate", "filtered", "handshake", "refused"];
const HEIGHT = 100;

/**
 * The sum of all counts, by group.
 * @type {(all: Counts[]) => Counts}
 */
export function grouped(all) {
  const sums = Object.fromEntries(GROUPS.map((group) => [group, 0]));
  for (const counts of all) {
    for (const outcome in counts) sums[GROUPS.includes(outcome) ? outcome : "refused"] += counts[outcome];
  }
  return sums;
}

/** @type {(counts: Counts) => number} */
export const total = (counts) => Object.values(counts).reduce((sum, value) => sum + value, 0);

/** @type {(sums: Counts) => string} */
const describe = (sums) =>
  GROUPS.flatMap((group) => (sums[group] ? [`${count(sums[group])} ${group}`] : [])).join(", ") || "no requests";

/** @type {(minutes: Counts[], top: number, ...extras: SVGElement[]) => SVGElement} */
function bars(minutes, top, ...extras) {
  const sums = minutes.map((minute) => grouped([minute]));
  const floors = sums.map(() => HEIGHT);
  const paths = GROUPS.map((group) => {
    const boxes = sums.map((minute, x) => {
      if (!minute[group]) return "";
      const height = (minute[group] / top) * HEIGHT;
      floors[x] -= height;
      return `M${x + 0.12} ${floors[x].toFixed(2)}h.76v${height.toFixed(2)}h-.76z`;
    });
    return svg("path", { class: group, d: boxes.join("") });
  });
  const frame = { class: "bars", viewBox: `0 0 ${minutes.length} ${HEIGHT}`, preserveAspectRatio: "none" };
  return svg(
    "svg",
    { ...frame, role: "img", "aria-label": `Last hour: ${describe(grouped(sums))}` },
    ...paths,
    ...extras,
  );
}

/** @type {(minutes: Counts[]) => number} */
const peak = (minutes) => Math.max(1, ...minutes.map(total));

/** @type {(minutes: Counts[]) => SVGElement} */
export const sparkline = (minutes) => bars(minutes, peak(minutes));

/**
 * With a legend, a scale, and a tooltip for each minute.
 * @type {(minutes: Counts[]) => HTMLElement[]}
 */
export function chart(minutes) {
  // Even, so that the middle of the scale is a whole number.
  const step = 2 * 10 ** Math.max(0, Math.floor(Math.log10(peak(minutes) / 4)));
  const top = Math.ceil(peak(minutes) / step) * step;
  const sums = grouped(minutes);
  const legend = GROUPS.map((group) => el("li", { class: group }, group, el("b", {}, count(sums[group]))));
  const tips = minutes.map((minute, x) => {
    const ago = minutes.length - 1 - x;
    const text = `${ago ? `${ago} min ago` : "This minute"}: ${describe(grouped([minute]))}`;
    return svg("rect", { x, width: 1, height: HEIGHT }, svg("title", {}, text));
  });
  /** @type {(kind: string, labels: string[]) => HTMLElement} */
  const axis = (kind, labels) =>
    el("div", { class: kind, "aria-hidden": true }, ...labels.map((label) => el("span", {}, label)));
  return [
    el("header", {}, el("h2", {}, "Requests a minute"), el("ul", { class: "legend" }, ...legend)),
    el(
      "div",
      { class: "plot" },
      axis("scale", [top, top / 2, 0].map(count)),
      bars(minutes, top, ...tips),
      axis("ticks", ["1 h ago", "30 min ago", "now"]),
    ),
  ];
}
