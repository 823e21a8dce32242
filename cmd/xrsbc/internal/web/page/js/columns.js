// The columns that lists of calls are made of.

import { el, visible } from "./dom.js";
import { clock, outcome, user } from "./format.js";
import { blame, callGrade, mark, score } from "./grade.js";
import { link } from "./route.js";
import { clipped } from "./widgets.js";
import { dateTime, zone } from "./zone.js";

/** @import { Call } from "./types.js" */
/** @typedef {import("./widgets.js").Column<Call>} Column */

/**
 * The columns that say which call a row is. The first links to it, and has the time that the list is sorted by.
 * @param {"calls" | "live"} view
 * @returns {Column[]}
 */
export const identity = (view) => [
  {
    title: `${view === "live" ? "Started" : "Ended"} (${zone()})`,
    cell: (c) => el("a", { href: link(`${view}/${c.id}`), "data-key": c.id }, dateTime(view === "live" ? c.started_at : c.ended_at)),
  },
  { title: "From", cell: (c) => clipped(user(c.from), c.from) },
  { title: "To", cell: (c) => clipped(user(c.to), c.to) },
];

/** @type {Column[]} */
export const quality = [
  { title: "Trunks", cell: (c) => clipped(c.legs.map((leg) => leg.trunk).join(" → ")) },
  { title: "Length", number: true, cell: (c) => c.duration_ms !== null && clock(c.duration_ms / 1000) },
  { title: "MOS", cell: (c) => score(c.mos_lq) },
  { title: "Verdict", cell: (c) => c.verdict && el("span", { title: visible(c.verdict.summary) }, mark(callGrade(c)), el("span", {}, blame(c.verdict))) },
];

/** @type {Column} */
export const ending = { title: "End", cell: outcome };

/** @type {Column} */
export const node = { title: "Node", cell: (c) => clipped(c.node) };
