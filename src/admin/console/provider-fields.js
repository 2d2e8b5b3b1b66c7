// @ts-check
// The fields that a source of one provider needs, and the keys that they give.

import { el } from "./dom.js";
import { choiceField, lineField, listField, textField } from "./form.js";

/**
 * @typedef {object} Setting
 * @property {string} name
 * @property {string} description
 * @property {boolean} required
 * @property {string[]} values
 * @property {string | null} example
 * @property {boolean} list
 * @property {boolean} public
 */

/**
 * @typedef {object} Provider
 * @property {string} name
 * @property {string} description
 * @property {string | null} category
 * @property {"required" | "optional" | "none"} secret
 * @property {boolean} signs_url
 * @property {Setting[]} settings
 */

/** @typedef {import("./form.js").Field<string | string[]>} Field */

/** @type {(label: string, required: boolean) => import("./form.js").Field<string>} */
export function secretField(label, required) {
  const hint = "The secret or public key, as the provider's dashboard shows it. It cannot be read back.";
  return textField({ label, hint, attributes: { required } }, { isMasked: true });
}

/** @type {(setting: Setting) => Field} */
function settingField({ name, description, required, values, example, list, public: isPublic }) {
  // Another setting can lift the need for this one, so the API is left to judge.
  const attributes = { "aria-required": required, placeholder: example ?? false };
  const prompt = { label: name, hint: description, attributes };
  const options = { isMasked: !isPublic && values.length === 0 };
  if (list) {
    const allowed = values.length > 0 ? ` It takes ${values.join(", ")}.` : "";
    return listField({ ...prompt, hint: description + allowed }, options);
  }
  return values.length > 0 ? choiceField(prompt, required ? "Choose" : "Default", values) : textField(prompt, options);
}

/** @type {(provider: Provider) => Map<string, Field>} */
function keyFields({ secret, signs_url: signsUrl }) {
  /** @type {Map<string, Field>} */
  const fields = new Map();
  if (secret === "none") {
    const hint = "This provider proves nothing, so only these addresses or ranges may send.";
    const attributes = { required: true, placeholder: "192.0.2.0/24" };
    fields.set("allow_ips", listField({ label: "Allowed addresses", hint, attributes }, { isMasked: false }));
  } else {
    fields.set("secret", secret === "required" ? secretField("Secret", true) : secretField("Secret (optional)", false));
  }
  if (signsUrl) {
    const hint = "This provider signs the URL, so give it as the provider has it. Empty means the config's public_url.";
    const attributes = { inputmode: "url", placeholder: "https://hooks.example.com" };
    fields.set("public_url", lineField({ label: "Public URL", hint, attributes }));
  }
  return fields;
}

/**
 * An empty field is left out, so that its default holds.
 * @type {(fields: Map<string, Field>) => Record<string, string | string[]>}
 */
function given(fields) {
  const all = [...fields].map(([name, field]) => /** @type {const} */ ([name, field.value()]));
  return Object.fromEntries(all.filter(([, value]) => value.length > 0));
}

/** @type {(provider: Provider) => import("./form.js").Field<object>} */
export function providerFields(provider) {
  const keys = keyFields(provider);
  const settings = new Map(provider.settings.map((setting) => [setting.name, settingField(setting)]));
  /** @type {(isRequired: boolean) => import("./dom.js").Child[]} */
  const elements = (isRequired) =>
    provider.settings.filter(({ required }) => required === isRequired).map(({ name }) => settings.get(name)?.element);
  const optional = elements(false);
  const element = el(
    "div",
    { class: "form" },
    ...[...keys.values()].map((field) => field.element),
    ...elements(true),
    optional.length > 0 &&
      el("details", {}, el("summary", {}, "Optional settings"), el("div", { class: "form" }, ...optional)),
  );
  return { element, value: () => ({ provider: provider.name, ...given(keys), settings: given(settings) }) };
}
