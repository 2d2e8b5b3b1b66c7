// @ts-check
// The API's messages, which are written for a terminal, as parts of a page.

import { code, sentence } from "./widgets.js";

/**
 * As a sentence, in which what stands between backticks is code.
 * @type {(text: string) => import("./dom.js").Child[]}
 */
export const message = (text) =>
  sentence(text.replace(/\.$/, ""))
    .split(/`([^`]+)`/)
    .map((part, index) => (index % 2 ? code(part) : part));
