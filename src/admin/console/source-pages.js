// @ts-check
// The drawer's pages that add a source, give it a new secret, and delete it.

import { action, copyButton } from "./actions.js";
import { get } from "./api.js";
import { el } from "./dom.js";
import { closeDrawer } from "./drawer.js";
import { form, lineField } from "./form.js";
import { time } from "./format.js";
import { message } from "./message.js";
import { providerFields, secretField } from "./provider-fields.js";
import { providerPicker } from "./provider-picker.js";
import { addSource, deleteSource, findApiSource, rotateSecret } from "./source-api.js";
import { focusSourceList, sourceList } from "./source-list.js";
import { code, definitions } from "./widgets.js";

/** @typedef {import("./api.js").Source} Source */
/** @typedef {import("./drawer.js").Page} Page */

const NAME = {
  label: "Name",
  hint: "Up to 64 letters, digits, - and _. It becomes part of the URL and of the events' subjects.",
  attributes: { required: true, pattern: "[A-Za-z0-9][A-Za-z0-9_\\-]{0,63}" },
};

/** @type {(source: Source) => HTMLElement} */
const facts = ({ name, provider, url, updated }) =>
  definitions([
    ["Provider", provider],
    ["URL", url && code(url), url && copyButton(`the URL of ${name}`, url)],
    ["Changed", time(updated)],
  ]);

/** @type {(source: import("./source-api.js").Changed, title: string, advice: string) => HTMLElement[]} */
const result = (source, title, advice) => [
  el("p", { class: "notice good" }, el("strong", {}, title), " ", advice),
  ...source.warnings.map((text) => el("p", { class: "notice warn" }, el("strong", {}, "Warning: "), ...message(text))),
  facts(source),
  el("button", { onclick: closeDrawer }, "Done"),
];

/** @type {(providers: import("./provider-fields.js").Provider[]) => HTMLElement} */
function addForm(providers) {
  /** A look at another provider loses nothing that was typed. @type {Map<string, import("./form.js").Field<object>>} */
  const seen = new Map();
  /** @type {import("./form.js").Field<object> | undefined} */
  let keys;
  const slot = el("div");
  const name = lineField(NAME);
  const picker = providerPicker(providers, (provider) => {
    if (provider && !seen.has(provider.name)) seen.set(provider.name, providerFields(provider));
    keys = provider && seen.get(provider.name);
    slot.replaceChildren(...(keys ? [keys.element] : []));
  });
  return form("Add", [picker, name.element, slot], async () => {
    if (!keys) throw new Error("Choose a provider.");
    const source = await addSource(name.value(), keys.value());
    sourceList.start();
    return result(source, `Added ${source.name}.`, "Give this URL to the provider.");
  });
}

/** @type {(secrets: number) => string} */
function whatRotatingDoes(secrets) {
  if (secrets === 0) return "This source has no secret yet.";
  if (secrets === 1) return "The present secret stays valid beside the new one, until you retire it.";
  return "A rotation is under way. Only the newest secret stays valid beside this one; any older stops working.";
}

/** @type {(source: Source) => HTMLElement} */
function rotateForm({ name, secrets }) {
  const secret = secretField("New secret", true);
  secret.element.querySelector("textarea")?.setAttribute("autofocus", "");
  const advice = el("p", { class: secrets > 1 && "notice warn" }, whatRotatingDoes(secrets));
  return form("Rotate", [advice, secret.element], async () => {
    const source = await rotateSecret(name, secret.value());
    sourceList.start();
    const next = "So is the old one. Once the provider signs with the new one, choose Retire old secret in the list.";
    return result(source, "The new secret is valid.", source.secrets > 1 ? next : "");
  });
}

/** @type {(source: Source) => HTMLElement} */
function confirmation(source) {
  const confirm = action("Delete source", { class: "danger" }, async () => {
    await deleteSource(source.name);
    // The drawer may show something else by now.
    if (confirm.isConnected) {
      closeDrawer();
      focusSourceList();
    }
    sourceList.start();
    return `Deleted ${source.name}.`;
  });
  const cost = "Every node stops serving this source, and its secret is lost. Its events stay in the stream.";
  return el(
    "div",
    { class: "form" },
    el("p", { class: "notice warn" }, el("strong", {}, "This cannot be undone."), " ", cost),
    facts(source),
    el("div", { class: "actions" }, confirm, el("button", { onclick: closeDrawer }, "Cancel")),
  );
}

/** @type {(title: string, name: string, content: (source: Source) => HTMLElement) => Page} */
const pageAbout = (title, name, content) => ({
  title,
  what: "this source",
  load: async () => {
    const source = await findApiSource(name);
    if (!source) throw new Error("No source of this name was made through the API.");
    return [content(source)];
  },
});

/**
 * The page that the address names, if any.
 * @type {(params: import("./route.js").Params) => Page | undefined}
 */
export function sourcePage({ add, rotate, delete: doomed }) {
  if (rotate) return pageAbout(`Rotate the secret of ${rotate}`, rotate, rotateForm);
  if (doomed) return pageAbout(`Delete ${doomed}?`, doomed, confirmation);
  if (!add) return undefined;
  const load = async () => [addForm((await get("providers")).providers)];
  return { title: "Add source", what: "the providers", load };
}
