// @ts-check
// Choosing one of many providers, by a search over their names and descriptions.

import { el, render } from "./dom.js";
import { VERBATIM, labelled } from "./form.js";
import { count, plural } from "./format.js";

/** @typedef {import("./provider-fields.js").Provider} Provider */

/**
 * Those whose names start with the text come first. The API sorts by name, so an exact match leads them.
 * @type {(providers: Provider[], text: string) => Provider[]}
 */
function search(providers, text) {
  const words = text.split(/\s+/);
  const byName = providers.filter(({ name }) => name.startsWith(words.join("-")));
  const byWords = providers.filter(({ name, description, category }) => {
    const about = `${name} ${description} ${category ?? ""}`.toLowerCase();
    return words.every((word) => about.includes(word));
  });
  return [...new Set([...byName, ...byWords])];
}

/** @type {(providers: Provider[], onChoice: (provider: Provider | undefined) => void) => HTMLElement} */
export function providerPicker(providers, onChoice) {
  const input = /** @type {HTMLInputElement} */ (el("input", { type: "search", autofocus: true, ...VERBATIM }));
  const select = /** @type {HTMLSelectElement} */ (el("select", { size: 5, required: true, "aria-label": "Provider" }));
  const status = el("p", { role: "status" });

  function choose() {
    const provider = providers.find(({ name }) => name === select.value);
    const advice = select.length > 0 ? `Choose one of ${plural(select.length, "provider")}.` : "No provider fits.";
    render(status, provider && el("b", {}, `${provider.name}: `), provider?.description ?? advice);
    onChoice(provider);
  }

  function narrow() {
    const text = input.value.trim().toLowerCase();
    select.replaceChildren(...search(providers, text).map(({ name }) => el("option", { value: name }, name)));
    select.selectedIndex = text ? 0 : -1;
    choose();
  }

  input.addEventListener("input", narrow);
  input.addEventListener("keydown", (event) => {
    if (event.key !== "ArrowDown") return;
    event.preventDefault();
    select.focus();
  });
  select.addEventListener("change", choose);
  narrow();
  const hint = `Search ${count(providers.length)} providers by name or by what they do.`;
  return el("div", { class: "picker" }, labelled({ label: "Find a provider", hint }, input), select, status);
}
