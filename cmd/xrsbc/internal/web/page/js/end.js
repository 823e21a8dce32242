// Ending a live call, once the operator has confirmed it.

import { APIError, request } from "./api.js";
import { el, fill, visible } from "./dom.js";
import { user } from "./format.js";

/** @import { Call } from "./types.js" */

/**
 * @param {Call} call
 * @param {() => void} ended
 */
export const endButton = (call, ended) =>
  el("button", { "data-key": `end ${call.id}`, "aria-label": visible(`End call to ${user(call.to)}`), click: () => ask(call, ended) }, "End call");

/**
 * @param {Call} call
 * @param {() => void} ended
 */
function ask(call, ended) {
  const problem = el("p.problem", { role: "alert" });
  const dialog = el("dialog.card", { "aria-label": "End this call?", close: () => dialog.remove() },
    el("div.stack", {},
      el("h2", {}, "End this call?"),
      el("p", {}, `The call from ${user(call.from)} to ${user(call.to)} will be cut off for both parties.`),
      problem,
      el("div.actions", {},
        el("button", { autofocus: true, click: () => dialog.close() }, "Keep it"),
        el("button.primary.poor", { click: end }, "End call"))));

  async function end() {
    try {
      await request(`live/${call.id}`, {}, "DELETE");
    } catch (error) {
      const over = error instanceof APIError && error.status === 404;
      if (!over) return fill(problem, /** @type {Error} */ (error).message);
    }
    dialog.close();
    ended();
  }

  document.body.append(dialog);
  dialog.showModal();
}
