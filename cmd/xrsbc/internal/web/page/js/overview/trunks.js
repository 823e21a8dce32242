// The trunks that most need attention.

import { el } from "../dom.js";
import { count, percent, share } from "../format.js";
import { link } from "../route.js";
import { column, keyColumn, noCalls, worstFirst } from "../rows.js";
import { card, clipped, empty, table } from "../widgets.js";

/** @import { Range } from "../period.js" */
/** @import { Report, Totals } from "../types.js" */

const shownTrunks = 6;

/**
 * @param {Report} report by trunk
 * @param {Range} range
 */
export function worstTrunks(report, range) {
  const title = "Worst trunks";
  if (report.rows.length === 0) return card(title, null, noCalls());
  const all = el("a", { href: link("trunks", range), "data-key": "all trunks" }, `all ${count(report.rows.length)}, with trends`);
  return card(title, el("span", {}, "each by its own leg · ", all), table(title,
    [keyColumn(report, range), column.mos, column.calls, column.blamed, column.completed], worstFirst(report.rows).slice(0, shownTrunks)));
}

/**
 * @param {Totals} totals
 * @param {Range} range
 */
export function violations({ trunks }, range) {
  const title = "Policy violations";
  const broken = Object.entries(trunks).map(([name, total]) => ({ name, ...total })).filter((t) => t.violating > 0).sort((a, b) => b.violating - a.violating);
  if (broken.length === 0) return card(title, null, empty("None in this period", "No peer sent XR that its trunk forbids, or left out XR that it requires."));
  return card(title, null, table(title, [
    { title: "Trunk", cell: ({ name }) => el("a", { href: link("search", { ...range, violations: "true", trunk: name }), "data-key": `violations ${name}` }, clipped(name)) },
    { title: "Violations", number: true, cell: (t) => count(t.violations) },
    { title: "Calls", number: true, cell: (t) => count(t.violating) },
    { title: "Share of its calls", number: true, cell: (t) => percent(share(t.violating, t.calls)) },
  ], broken.slice(0, shownTrunks)));
}
