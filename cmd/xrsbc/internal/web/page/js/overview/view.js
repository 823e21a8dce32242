// The overview: what is wrong now, how calls have gone over a recent period, and those running.

import { request } from "../api.js";
import { el } from "../dom.js";
import { mark } from "../grade.js";
import { live } from "../live.js";
import { panel } from "../panel.js";
import { caveats, periodHeading, rangeOf } from "../period.js";
import { loadTrouble, troubleCard } from "../trouble.js";
import { spread, trend } from "./mos.js";
import { nodeNotes } from "./node.js";
import { tiles } from "./tiles.js";
import { violations, worstTrunks } from "./trunks.js";

/** @import { View, Visit } from "../types.js" */

const everyMS = 5000;

/**
 * @param {Visit} visit
 * @returns {View}
 */
export function overview({ route, source, signal }) {
  const range = rangeOf(route);
  const query = { ...range, source };
  return {
    title: "Overview",
    content: [
      periodHeading(route, el("h1", {}, "Overview")),
      // Trouble loads apart from the totals, as it may say why there are none.
      panel({
        signal,
        everyMS,
        load: () => loadTrouble(source),
        show: ({ nodes, troubles }) => [troubles.length > 0 ? troubleCard(troubles) : allWell(nodes)],
      }),
      panel({
        signal,
        everyMS,
        load: () => Promise.all([request("totals", query), request("report", query), request("status"), source === "redis" && request("nodes")]),
        show: ([totals, report, status, fleet]) => [
          ...caveats(totals),
          tiles(totals, report, status, fleet),
          el("div.columns", {}, trend(totals), spread(totals)),
          el("div.columns", {}, worstTrunks(report, range), violations(totals, range)),
          nodeNotes(status),
        ],
      }),
      live({ signal, everyMS, most: 20 }),
    ],
  };
}

/** @param {number} nodes */
const allWell = (nodes) =>
  el("p.notice.good", { role: "status", "aria-label": "Trouble" },
    mark("good"), el("strong", {}, " Nothing is down"), nodes > 1 ? ` on any of the ${nodes} nodes.` : " on this node.");
