// The overview: how calls have gone over a recent period, and those running now.

import { request } from "../api.js";
import { el } from "../dom.js";
import { failure, panel } from "../panel.js";
import { link } from "../route.js";
import { choices } from "../widgets.js";
import { live } from "./live.js";
import { spread, trend } from "./mos.js";
import { notices } from "./notices.js";
import { tiles } from "./tiles.js";
import { registrations, troubledTrunks, violations, worstTrunks } from "./trunks.js";

/** @import { Status, Totals, View, Visit } from "../types.js" */

const periods = [["15m", "15 min"], ["1h", "1 hour"], ["24h", "24 hours"], ["7d", "7 days"]];
const refreshMS = 5000;
/** Totals from Redis are added up record by record, which costs the node far more. */
const redisRefreshMS = 60_000;

/**
 * @param {Visit} visit
 * @returns {View}
 */
export function overview({ route, source, signal }) {
  const { since = "1h" } = route.query;
  return {
    title: "Overview",
    content: [
      el("div.heading", {},
        el("h1", {}, "Overview"),
        choices("Period", periods.map(([period, text]) => ({ text, href: link("", { since: period }), current: period === since })))),
      panel({
        signal,
        everyMS: source === "redis" ? redisRefreshMS : refreshMS,
        // The status may say why there are no totals.
        load: () => Promise.all([request("totals", { since, source }).catch((error) => ({ failed: error.message })), request("status")]),
        show: ([totals, status], reload) =>
          [...notices(status), ...(totals.failed ? [failure(new Error(totals.failed), reload)] : period(totals, status))],
      }),
      live(signal, refreshMS),
    ],
  };
}

/**
 * @param {Totals} totals
 * @param {Status} status
 */
function period(totals, status) {
  return [
    totals.partial && el("p.muted", { role: "note" }, "Redis holds more records than one request reads, so these figures count only the latest."),
    tiles(totals, status),
    troubledTrunks(status),
    registrations(status),
    el("div.columns", {}, trend(totals), spread(totals)),
    el("div.columns", {}, worstTrunks(totals), violations(totals)),
  ];
}
