// A part of the page that loads its own data, and shows when that is pending or has failed.

import { el, fill } from "./dom.js";

/** @import { Child } from "./dom.js" */

/**
 * @template Data
 * @param {object} source
 * @param {() => Promise<Data>} source.load
 * @param {(data: Data, reload: () => void) => Child[]} source.show
 * @param {AbortSignal} source.signal ends the panel's work
 * @param {number} [source.everyMS] reloads it while the tab can be seen
 */
export function panel({ load, show, signal, everyMS }) {
  const element = el("div.stack", {}, el("div.state", { role: "status" }, el("span.spinner"), el("p", {}, "Loading…")));
  let timer = 0;
  let shown = "";

  /**
   * Leaves the page alone if nothing has changed, so that a selection survives.
   * @param {string} version
   * @param {() => Child[]} content
   */
  function update(version, content) {
    if (!signal.aborted && version !== shown) fill(element, ...content());
    shown = version;
  }

  async function reload() {
    if (signal.aborted) return;
    try {
      if (!document.hidden || !shown) {
        const data = await load();
        update(JSON.stringify(data), () => show(data, reload));
      }
    } catch (error) {
      update(String(error), () => [failure(/** @type {Error} */ (error), reload)]);
    }
    clearTimeout(timer);
    if (everyMS) timer = setTimeout(reload, everyMS);
  }

  reload();
  return element;
}

/**
 * @param {Error} error
 * @param {() => void} retry
 */
export const failure = (error, retry) =>
  el("div.card.state", { role: "alert" },
    el("strong", {}, "This could not be loaded"),
    el("p", {}, error.message),
    el("button", { click: retry }, "Try again"));
