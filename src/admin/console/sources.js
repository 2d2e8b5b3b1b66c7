// The Sources view: totals, the chart, and each source with its URL.

import { copyButton } from "./actions.js";
import { chart, grouped, sparkline, total } from "./chart.js";
import { byId, el, render } from "./dom.js";
import { age, count, plural, size } from "./format.js";
import { LATE_SECONDS } from "./health.js";
import { href } from "./route.js";
import { aside, code, empty, pager, table } from "./widgets.js";

/** @typedef {import("./api.js").Source} Source */
/** @typedef {import("./api.js").Status} Status */
/** @typedef {import("./api.js").Traffic} Traffic */

const PAGE = 25;
const filter = /** @type {HTMLInputElement} */ (byId("source-filter"));

/** @type {Source[]} */
let sources = [];
let page = 0;

/** @type {(title: string, group: string) => import("./widgets.js").Column<Source>} */
const countColumn = (title, group) => ({
  title,
  kind: "number",
  cell: ({ name, counts }) => {
    const value = grouped([counts])[group];
    if (value === 0) return el("span", { class: "muted" }, "0");
    if (group !== "refused") return count(value);
    const label = `${plural(value, "refusal")} of ${name}`;
    return el("a", { class: "error", href: href("refusals", { source: name }), "aria-label": label }, count(value));
  },
});

/** @type {import("./widgets.js").Column<Source>[]} */
const COLUMNS = [
  {
    title: "Source",
    kind: "name",
    cell: ({ name, provider }) => [
      el("a", { href: href("events", { source: name }) }, name),
      provider !== name && aside(provider),
    ],
  },
  { title: "URL", kind: "url", cell: ({ name, url }) => [code(url), copyButton(`the URL of ${name}`, url)] },
  { title: "Last hour", kind: "spark", cell: ({ minutes }) => sparkline(minutes) },
  countColumn("Accepted", "accepted"),
  countColumn("Duplicate", "duplicate"),
  countColumn("Filtered", "filtered"),
  countColumn("Refused", "refused"),
];

/** @type {(status: Status) => void} */
export function showSources(status) {
  sources = status.sources;
  // A provider with a mistyped URL reaches no source, and must still show.
  const all = [...sources, status.unrouted];
  render(byId("tiles"), ...tiles(status, all));
  render(byId("traffic"), ...traffic(all));
  showList();
  const names = byId("source-names");
  const wanted = sources.map(({ name }) => name).join(" ");
  if (names.dataset.names !== wanted) {
    names.dataset.names = wanted;
    names.replaceChildren(...sources.map(({ name }) => el("option", { value: name })));
  }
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

/** @type {(all: Traffic[]) => HTMLElement[]} */
function traffic(all) {
  if (all.some(({ counts }) => total(counts) > 0)) {
    return chart(all[0].minutes.map((_, index) => grouped(all.map(({ minutes }) => minutes[index]))));
  }
  const command = code(`hookweir send ${sources[0]?.name ?? "SOURCE"}`);
  return [
    empty("No requests yet", "Give a provider one of the URLs below, or send a signed sample with ", command, "."),
  ];
}

/** @type {() => void} */
function showList() {
  const text = filter.value.trim().toLowerCase();
  const found = sources.filter(({ name, provider, url }) => `${name} ${provider} ${url}`.toLowerCase().includes(text));
  page = Math.max(0, Math.min(page, Math.ceil(found.length / PAGE) - 1));
  const [first, end] = [page * PAGE, Math.min((page + 1) * PAGE, found.length)];
  /** @type {(pages: number) => () => void} */
  const turn = (pages) => () => {
    page += pages;
    showList();
  };
  render(
    byId("source-list"),
    found.length
      ? table(COLUMNS, found.slice(first, end), ({ name }) => name)
      : empty("No source fits", "Change the search, or add one under ", code("sources"), " in the config."),
    pager(`${count(first + 1)} to ${count(end)} of ${count(found.length)}`, {
      Previous: page > 0 && turn(-1),
      Next: end < found.length && turn(1),
    }),
  );
}

filter.addEventListener("input", () => {
  page = 0;
  showList();
});
