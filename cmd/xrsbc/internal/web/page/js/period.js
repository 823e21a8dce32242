// The range of time that a view covers.

import { el } from "./dom.js";
import { link } from "./route.js";
import { choices } from "./widgets.js";
import { zoned } from "./zone.js";

/** @import { Child } from "./dom.js" */
/** @import { Route } from "./route.js" */
/** @import { Report } from "./types.js" */
/** @typedef {{since: string, until: string}} Range as the API takes it; an empty until is now */

const periods = [["15m", "15 min"], ["1h", "1 hour"], ["24h", "24 hours"], ["7d", "7 days"], ["30d", "30 days"]];

/**
 * @param {Route} route
 * @returns {Range}
 */
export const rangeOf = ({ query: { since = "1h", until = "" } }) => ({ since, until });

/**
 * A view's title, beside the choice of its period.
 * @param {Route} route
 * @param {...Child} title
 */
export function periodHeading(route, ...title) {
  const { since, until } = rangeOf(route);
  return el("div.heading", {},
    el("div", {}, ...title),
    choices("Period", periods.map(([period, text]) => ({ text, href: link(route.path, { since: period }), current: period === since && !until }))));
}

/**
 * Says so if figures are not exactly those of the range that was asked for.
 * @param {Pick<Report, "since" | "until" | "partial"> & {widened?: boolean}} totals
 */
export const caveats = ({ since, until, widened, partial }) => [
  partial && el("p.muted", { role: "note" }, "Older records are still being added up, so these figures leave some calls out."),
  widened && el("p.muted", { role: "note" }, `These figures are of ${zoned(since)} to ${zoned(until)}, the nearest range that totals are kept for.`),
];
