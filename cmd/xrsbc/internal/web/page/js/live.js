// The calls that are running on this node now.

import { request } from "./api.js";
import { identity, quality } from "./columns.js";
import { el } from "./dom.js";
import { endButton } from "./end.js";
import { count } from "./format.js";
import { panel } from "./panel.js";
import { link } from "./route.js";
import { card, empty, table } from "./widgets.js";

/** @import { Call } from "./types.js" */

const title = "Live calls";
/** The most that the API gives. */
const limit = 1000;

/**
 * Lists the newest calls. A search shows nothing if none match.
 * @param {object} list
 * @param {AbortSignal} list.signal
 * @param {number} list.most
 * @param {Record<string, string>} [list.filters] of a search
 * @param {number} [list.everyMS]
 */
export function live({ signal, most, filters, everyMS }) {
  // A wrong filter is reported once, by the search for ended calls.
  const load = () => request("live", { ...filters, limit: String(most) }).catch((error) => {
    if (filters && error.status === 400) return { calls: [] };
    throw error;
  });

  /**
   * @param {{calls: Call[], total: number, more: boolean}} page
   * @param {() => void} reload
   */
  function show({ calls, total, more }, reload) {
    if (calls.length === 0) return [!filters && card(title, null, empty("No calls are running on this node", "A call appears here within seconds of reaching it."))];
    const rest = more && most < limit && el("a", { href: link("search", { ...filters, live: String(limit) }), "data-key": "more" }, "more");
    return [card(title, el("span", {}, `${count(calls.length)} of the ${count(total)} on this node, newest first`, rest && " · ", rest),
      el("div.calls", {}, table(title, [...identity("live"), ...quality, { title: "Action", number: true, cell: (c) => endButton(c, reload) }], calls)))];
  }
  return panel({ signal, everyMS, load, show });
}
