// @ts-check
// The drawer that opens over a list, for one event, one kept request or a change to a source.

import { byId } from "./dom.js";
import { hrefWith } from "./route.js";
import { empty, failure } from "./widgets.js";

/** @typedef {{title: string, what: string, load: () => Promise<HTMLElement[]>}} Page */

/** The parameters of the address that open the drawer, unset. */
export const CLOSED = { event: undefined, request: undefined, add: undefined, rotate: undefined, delete: undefined };

const drawer = /** @type {HTMLDialogElement} */ (byId("detail"));
const content = byId("detail-content");
let current = 0;

/**
 * Opens this page, or closes the drawer.
 * @type {(page: Page | undefined) => Promise<void>}
 */
export async function showDrawer(page) {
  const run = ++current;
  if (!page) {
    drawer.close();
    content.replaceChildren();
    return;
  }
  byId("detail-title").textContent = page.title;
  content.replaceChildren(empty("Loading…"));
  if (drawer.open) byId("detail-close").focus();
  else drawer.showModal();
  const parts = await page.load().catch((error) => [failure(page.what, error)]);
  if (run !== current) return;
  content.replaceChildren(...parts);
  // The browser heeds this attribute only as the dialog opens.
  /** @type {HTMLElement | null} */ (content.querySelector("[autofocus]"))?.focus();
}

/**
 * Closes it before the address has changed, or it would take the next message with it.
 * @type {() => void}
 */
export function closeDrawer() {
  showDrawer(undefined);
  location.hash = hrefWith(CLOSED);
}

/** @type {(event: Event) => void} */
function leave(event) {
  event.preventDefault();
  location.hash = hrefWith(CLOSED);
}

byId("detail-close").addEventListener("click", leave);
drawer.addEventListener("cancel", leave);
// The backdrop's events come from the dialog itself. A click would also end a selection dragged past its edge.
drawer.addEventListener("pointerdown", (event) => {
  // A click that brings the window back from a provider's dashboard must not empty a form.
  if (event.clientX < drawer.offsetLeft && !content.querySelector("form")) leave(event);
});
