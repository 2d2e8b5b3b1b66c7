// Shows the view that the address names, and keeps only that view loading.

import { get } from "./api.js";
import { consumers } from "./consumers.js";
import { deadLetters } from "./dead-letters.js";
import { destinations } from "./destinations.js";
import { eventPage } from "./detail.js";
import { byId } from "./dom.js";
import { CLOSED, showDrawer } from "./drawer.js";
import { events } from "./events.js";
import { showHealth, showNoContact } from "./health.js";
import { keptPage, showKept } from "./kept.js";
import { poller } from "./poll.js";
import { refusals } from "./refusals.js";
import { hrefWith, route } from "./route.js";
import { showConfigSources, sourceList } from "./source-list.js";
import { showSourceNames } from "./source-names.js";
import { sourcePage } from "./source-pages.js";
import { showSources } from "./sources.js";

/** @type {Record<string, import("./poll.js").Poller[]>} */
const VIEWS = {
  sources: [sourceList],
  events: [events],
  consumers: [consumers],
  refusals: [refusals],
  destinations: [destinations, deadLetters],
};

/** @type {{view: string, list: string, open?: string}} */
let last = { view: "", list: "" };

/** @type {import("./api.js").Status | undefined} */
let lastStatus;

/** @type {() => void} */
function navigate() {
  const { view: named, params } = route();
  const view = Object.hasOwn(VIEWS, named) ? named : "sources";
  const hadFocus = view !== last.view && document.activeElement?.closest("main");
  const list = hrefWith(CLOSED);
  const page = params.request ? keptPage(params.request) : params.event ? eventPage(params.event) : sourcePage(params);
  // Opening or closing an event leaves the list under it as it is.
  const isSameList = list === last.list && page?.title !== last.open;
  for (const [name, pollers] of Object.entries(VIEWS)) {
    // No element may have a view's name as its ID, or the browser scrolls there and Tab skips the navigation.
    byId(`${name}-view`).hidden = name !== view;
    byId(`to-${name}`).ariaCurrent = name === view ? "page" : null;
    if (!isSameList) pollers.forEach((one) => (name === view ? one.start() : one.stop()));
  }
  // The link that led here is now hidden.
  if (hadFocus) byId(`to-${view}`).focus();
  document.title = `${byId(`${view}-title`).textContent} · hookweir`;
  last = { view, list, open: page?.title };
  showDrawer(page);
  if (lastStatus) showKept(lastStatus);
}

/** @type {(status: import("./api.js").Status) => void} */
function showStatus(status) {
  showHealth(status);
  showSources(status);
  showConfigSources(status);
  showSourceNames(status);
  showKept(status);
  lastStatus = status;
}

addEventListener("hashchange", navigate);
navigate();
poller({ load: () => get("sources"), show: showStatus, fail: showNoContact }).start();
