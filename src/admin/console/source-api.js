// @ts-check
// Reading and changing the sources that are made through the API.

import { call, get } from "./api.js";

/** @typedef {import("./api.js").Source} Source */
/** @typedef {import("./api.js").Status} Status */
/** @typedef {Source & {warnings: string[]}} Changed */

/** It sorts before every name, and with any `after` the reply leaves out the config's sources. */
const BEFORE_ALL = "!";

/** @type {(name: string) => string} */
const pathOf = (name) => `sources/${encodeURIComponent(name)}`;

/** @type {(query: {prefix: string, after?: string, limit: number}) => Promise<Status>} */
export const listApiSources = ({ prefix, after = BEFORE_ALL, limit }) =>
  get("sources", { prefix, after, limit: String(limit) });

/**
 * Unlike the source's own path, the list also has one whose name the config has taken since.
 * @type {(name: string) => Promise<Source | undefined>}
 */
export async function findApiSource(name) {
  const { sources } = await listApiSources({ prefix: name, limit: 1 });
  return sources.find((source) => source.name === name);
}

/**
 * A PUT alone would replace a source of this name, and its secret cannot be read back.
 * @type {(name: string, keys: object) => Promise<Changed>}
 */
export const addSource = (name, keys) => call("PUT", pathOf(name), { body: keys, isNew: true });

/** @type {(name: string, secret: string) => Promise<Changed>} */
export const rotateSecret = (name, secret) => call("POST", `${pathOf(name)}/rotate`, { body: { secret } });

/** @type {(name: string) => Promise<Changed>} */
export const retireSecret = (name) => call("POST", `${pathOf(name)}/retire`);

/** @type {(name: string) => Promise<void>} */
export const deleteSource = (name) => call("DELETE", pathOf(name));
