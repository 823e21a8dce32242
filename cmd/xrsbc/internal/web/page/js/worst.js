// The destinations and the media addresses whose calls go worst.

import { request } from "./api.js";
import { el } from "./dom.js";
import { count } from "./format.js";
import { panel } from "./panel.js";
import { caveats, periodHeading, rangeOf } from "./period.js";
import { link } from "./route.js";
import { column, keyColumn, noCalls, other, ranking, worstFirst } from "./rows.js";
import { card, table } from "./widgets.js";

/** @import { Range } from "./period.js" */
/** @import { Report, View, Visit } from "./types.js" */

const refreshMS = 30_000;

/**
 * @param {Visit} visit
 * @returns {View}
 */
export function destinations({ route, source, signal }) {
  const range = rangeOf(route);
  return {
    title: "Destinations",
    content: [
      periodHeading(route, el("h1", {}, "Destinations and addresses")),
      panel({
        signal,
        everyMS: refreshMS,
        load: () => loadGroups({ ...range, source }),
        show: (groups) => [...caveats(groups[0]), ...groups.map((group) => worstOf(group, range, 20, [column.loss, column.jitter, column.roundTrip]))],
      }),
    ],
  };
}

/**
 * @param {Record<string, string>} query
 * @returns {Promise<Report[]>}
 */
export const loadGroups = (query) => Promise.all(["prefix", "address"].map((by) => request("report", { ...query, by })));

/**
 * @param {Report} report by prefix or by address
 * @param {Range} range
 * @param {number} most how many to name
 * @param {import("./rows.js").Column[]} [more]
 */
export function worstOf(report, range, most, more = []) {
  const { by, trunk, rows } = report;
  const title = by === "prefix" ? "Worst destinations" : "Worst addresses";
  if (rows.length === 0) return card(title, null, noCalls());
  const named = worstFirst(rows.filter((r) => r.key !== other));
  const all = el("a", { href: link("report", { ...range, by, trunk }), "data-key": `all ${by}` }, `all ${count(named.length)}`);
  return card(title, el("span", {}, `${ranking} · `, all), table(title,
    [keyColumn(report, range), column.mos, column.calls, column.blamed, column.completed, ...more],
    [...named.slice(0, most), ...rows.filter((r) => r.key === other)]));
}
