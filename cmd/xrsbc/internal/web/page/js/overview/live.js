// The calls that are running now.

import { request } from "../api.js";
import { identity, quality } from "../columns.js";
import { el } from "../dom.js";
import { endButton } from "../end.js";
import { count } from "../format.js";
import { panel } from "../panel.js";
import { card, empty, table } from "../widgets.js";

/** @import { Call } from "../types.js" */

const title = "Live calls";
const limit = 20;

/**
 * @param {AbortSignal} signal
 * @param {number} everyMS
 */
export const live = (signal, everyMS) =>
  panel({ signal, everyMS, load: () => request("live", { limit: String(limit) }), show: (page, reload) => [list(page, reload)] });

/**
 * @param {{calls: Call[], total: number}} page
 * @param {() => void} reload
 */
function list({ calls, total }, reload) {
  if (calls.length === 0) return card(title, null, empty("No calls are running", "A call appears here within seconds of reaching this node."));
  return card(title, total > limit ? `the newest ${limit} of ${count(total)}` : "scored so far",
    el("div.calls", {}, table(title, [...identity("live"), ...quality, { title: "Action", number: true, cell: (c) => endButton(c, reload) }], calls)));
}
