// The admin token: asked for on a 401, and kept only for the life of the tab.

import { byId } from "./dom.js";

const KEY = "hookweir-token";
const dialog = /** @type {HTMLDialogElement} */ (byId("sign-in"));
const input = /** @type {HTMLInputElement} */ (byId("token"));

/** @type {(() => void)[]} */
const waiting = [];

/** @type {() => string | null} */
export const storedToken = () => sessionStorage.getItem(KEY);

/**
 * Resolves once there is another token to try.
 * @type {(refused: string | null) => Promise<void>}
 */
export async function askForToken(refused) {
  // A slow request may come back after the prompt was answered.
  if (storedToken() && storedToken() !== refused) return;
  if (!dialog.open) {
    store(null);
    byId("token-error").textContent = refused ? "That token was refused. Check admin.token in the config." : "";
    dialog.showModal();
  }
  await new Promise((resolve) => waiting.push(() => resolve(null)));
}

/** @type {(token: string | null) => void} */
function store(token) {
  if (token) sessionStorage.setItem(KEY, token);
  else sessionStorage.removeItem(KEY);
  byId("sign-out").hidden = !token;
}

dialog.addEventListener("submit", (event) => {
  event.preventDefault();
  store(input.value.trim());
  input.value = "";
  dialog.close();
});
// After Escape too: the requests are refused again, which brings the prompt back.
dialog.addEventListener("close", () => waiting.splice(0).forEach((resume) => resume()));
byId("sign-out").addEventListener("click", () => {
  store(null);
  location.reload();
});
store(storedToken());
