// Buttons that do something, and the message that says how it went.

import { explain } from "./api.js";
import { byId, el } from "./dom.js";

const SUCCESS_MS = 5000;
const FAILURE_MS = 15_000;

/** Outside the page, which a refresh may redraw while the work goes on. @type {WeakSet<EventTarget>} */
const busy = new WeakSet();
let timer = 0;

/** @type {(text: string, isFailure?: boolean) => void} */
export function toast(text, isFailure = false) {
  const clear = () => document.querySelectorAll(".toast").forEach((one) => one.replaceChildren());
  clear();
  // A modal dialog covers the page, and hides it from screen readers.
  const shown = document.querySelector("dialog[open] .toast") ?? byId("toast");
  shown.textContent = text;
  shown.classList.toggle("failed", isFailure);
  clearTimeout(timer);
  timer = setTimeout(clear, isFailure ? FAILURE_MS : SUCCESS_MS);
}

/**
 * `work` gives the message for its success. Clicks while it runs are ignored.
 * @type {(label: string, attributes: import("./dom.js").Attributes, work: () => Promise<string>) => HTMLElement}
 */
export function action(label, attributes, work) {
  /** @type {(event: Event) => Promise<void>} */
  async function onclick(event) {
    const button = /** @type {HTMLElement} */ (event.currentTarget);
    if (busy.has(button)) return;
    busy.add(button);
    button.setAttribute("aria-busy", "true");
    await work().then(toast, (error) => toast(explain(error), true));
    busy.delete(button);
    button.removeAttribute("aria-busy");
  }
  return el("button", { ...attributes, onclick }, label);
}

/** @type {(what: string, text: string) => HTMLElement} */
export const copyButton = (what, text) =>
  action("Copy", { class: "small", "aria-label": `Copy ${what}` }, async () => {
    if (navigator.clipboard) await navigator.clipboard.writeText(text);
    else copyWithoutClipboardApi(text);
    return `Copied ${what}.`;
  });

/**
 * Browsers withhold that API from plain HTTP off loopback.
 * @type {(text: string) => void}
 */
function copyWithoutClipboardApi(text) {
  /** @type {(event: ClipboardEvent) => void} */
  const supply = (event) => {
    event.clipboardData?.setData("text/plain", text);
    event.preventDefault();
  };
  document.addEventListener("copy", supply);
  const isCopied = document.execCommand("copy");
  document.removeEventListener("copy", supply);
  if (!isCopied) throw new Error("The browser refuses to copy. Select the text and copy it yourself.");
}
