// Why a trunk's calls went as they did, and what XR passed on it.

import { el } from "../dom.js";
import { capital, count, percent, share, words } from "../format.js";
import { link } from "../route.js";
import { card, code, empty, table } from "../widgets.js";

/** @import { Child } from "../dom.js" */
/** @import { Range } from "../period.js" */
/** @import { Counts, Report, Row } from "../types.js" */

/**
 * @param {Report} report of one trunk
 * @param {Range} range
 */
export function causes({ trunk, total }, range) {
  /** @type {(name: string, filter: Record<string, string>) => Child} */
  const calls = (name, filter) => el("a", { href: link("search", { ...range, ...filter }), "data-key": `cause ${name}` }, capital(words(name)));
  /** @type {(title: string, counts: Counts, name: (key: string) => Child) => Child} */
  const list = (title, counts, name) => Object.keys(counts).length > 0 && table(title, [
    { title, cell: ([key]) => name(key) },
    { title: "Calls", number: true, cell: ([, n]) => count(n) },
    { title: "Share", number: true, cell: ([, n]) => percent(share(n, total.calls)) },
  ], Object.entries(counts).sort(([, a], [, b]) => b - a));
  return card("Causes", null, el("div.columns.narrow", {},
    list("Blamed for", total.verdicts, (verdict) => calls(verdict, { blamed: trunk, verdict })),
    // The record of a call that failed over names the trunk that took it.
    list("Ended by", total.ends, (reason) => (reason === "failed_over" ? "Failing over" : calls(reason, { trunk, reason }))),
    list("Unanswered, with status", total.statuses, capital)));
}

/** @param {Row} row */
export function xr({ xr }) {
  const title = "Extended reports";
  const tokens = [...new Set(Object.values(xr).flatMap(Object.keys))].sort();
  if (tokens.length === 0) return card(title, null, empty("None in this period", "Its peers asked for no XR, and neither sent nor were given any."));
  /** @type {(title: string, counts: Counts) => import("../widgets.js").Column<string>} */
  const calls = (title, counts) => ({ title, number: true, cell: (token) => count(Object.hasOwn(counts, token) ? counts[token] : 0) });
  return card(title, "its peers’ use of XR, in calls", table(title, [
    { title: "XR", cell: code },
    calls("Asked for", xr.requested), calls("Sent", xr.received), calls("Was given", xr.injected), calls("Had removed", xr.stripped),
  ], tokens));
}
