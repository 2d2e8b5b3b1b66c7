// @ts-check
// Forms in the drawer. What is typed lives only in their controls, so it goes when the drawer is emptied.

import { toast } from "./actions.js";
import { explain, problemOf } from "./api.js";
import { el } from "./dom.js";
import { message } from "./message.js";

/** @typedef {import("./dom.js").Attributes} Attributes */
/** @typedef {import("./dom.js").Child} Child */

/**
 * @template T
 * @typedef {{element: HTMLElement, value: () => T}} Field
 */

/** @typedef {{label: string, hint: string, attributes?: Attributes}} Prompt */

/** Keeps the browser from storing or changing a value, or sending it to a spelling service. */
export const VERBATIM = { autocomplete: "off", autocapitalize: "off", autocorrect: "off", spellcheck: "false" };

let lastId = 0;

/** @type {(prompt: Prompt, control: HTMLElement, extra?: Child) => HTMLElement} */
export function labelled({ label, hint }, control, extra) {
  control.id = `field-${++lastId}`;
  const hintId = `${control.id}-hint`;
  control.setAttribute("aria-describedby", hintId);
  const parts = [el("label", { for: control.id }, label), control, extra, el("small", { id: hintId }, hint)];
  return el("div", { class: "field" }, ...parts);
}

/** @type {(prompt: Prompt) => Field<string>} */
export function lineField(prompt) {
  const input = /** @type {HTMLInputElement} */ (el("input", { ...VERBATIM, ...prompt.attributes }));
  return { element: labelled(prompt, input), value: () => input.value.trim() };
}

/** @type {(prompt: Prompt, unset: string, values: string[]) => Field<string>} */
export function choiceField(prompt, unset, values) {
  const options = [el("option", { value: "" }, unset), ...values.map((value) => el("option", { value }, value))];
  const select = /** @type {HTMLSelectElement} */ (el("select", prompt.attributes, ...options));
  return { element: labelled(prompt, select), value: () => select.value };
}

/**
 * A password input would drop the line breaks of a PEM key, and the browser would offer to save its value.
 * @type {(prompt: Prompt, isMasked: boolean) => {element: HTMLElement, area: HTMLTextAreaElement}}
 */
function textArea(prompt, isMasked) {
  const attributes = { rows: 1, class: isMasked && "masked", ...VERBATIM, ...prompt.attributes };
  const area = /** @type {HTMLTextAreaElement} */ (el("textarea", attributes));
  const onchange = () => area.classList.toggle("masked");
  const box = el("input", { type: "checkbox", "aria-label": `Show ${prompt.label}`, onchange });
  return { element: labelled(prompt, area, isMasked && el("label", { class: "switch" }, box, "Show")), area };
}

/**
 * One value, which may have several lines.
 * @type {(prompt: Prompt, options: {isMasked: boolean}) => Field<string>}
 */
export function textField(prompt, { isMasked }) {
  const { element, area } = textArea(prompt, isMasked);
  area.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" || event.shiftKey || event.isComposing) return;
    event.preventDefault();
    area.form?.requestSubmit();
  });
  // A copied line often brings its line break along. Spaces may be part of a secret, and the API warns of them.
  return { element, value: () => area.value.replace(/^\n+|\n+$/g, "") };
}

/** @type {(prompt: Prompt, options: {isMasked: boolean}) => Field<string[]>} */
export function listField(prompt, { isMasked }) {
  const { element, area } = textArea({ ...prompt, hint: `${prompt.hint} Give one on each line.` }, isMasked);
  area.classList.add("list");
  return { element, value: () => area.value.split("\n").flatMap((line) => line.trim() || []) };
}

/**
 * What `submit` gives takes the form's place. If it fails, the form stays as it is and says why.
 * @type {(label: string, fields: Child[], submit: () => Promise<Child[]>) => HTMLElement}
 */
export function form(label, fields, submit) {
  const alert = el("div", { role: "alert" });
  const button = el("button", { class: "primary" }, label);
  const element = el("form", { class: "form", autocomplete: "off" }, ...fields, el("div", {}, alert, button));
  element.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (button.ariaBusy) return;
    button.ariaBusy = "true";
    alert.replaceChildren();
    try {
      const result = el("section", { class: "form", tabindex: -1, "aria-label": "Result" }, ...(await submit()));
      element.replaceWith(result);
      result.focus();
    } catch (error) {
      const why = el("p", { class: "notice bad" }, ...message(problemOf(error)?.detail ?? explain(error)));
      // The drawer may have been closed meanwhile.
      if (!element.isConnected) toast(why.textContent, true);
      alert.append(why);
      button.scrollIntoView({ block: "nearest" });
    }
    button.ariaBusy = null;
  });
  return element;
}
