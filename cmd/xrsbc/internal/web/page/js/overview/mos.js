// How MOS has moved over the period, and how it is spread among the calls.

import { legend, lineChart, mosRange } from "../chart.js";
import { el } from "../dom.js";
import { count, fixed } from "../format.js";
import { grade, least, mark } from "../grade.js";
import { link } from "../route.js";
import { card, empty } from "../widgets.js";
import { axisTime, zone } from "../zone.js";

/** @import { Totals } from "../types.js" */

const compact = new Intl.NumberFormat("en-GB", { notation: "compact" });
const unscored = () => empty("No scores in this period", "A call is scored when it ends, if it carried audio.");

/** @param {string} time */
const seconds = (time) => Date.parse(time) / 1000;

/** @param {Totals} totals */
export function trend({ all, trend, since, until, period_ms }) {
  if (all.mean_mos === null) return card("MOS trend", null, unscored());
  const x = trend.map((_, i) => seconds(since) + (i * period_ms) / 1000);
  return card("MOS trend", legend("Mean", "Worst call"), lineChart({
    title: "MOS",
    unit: `by time of ending, ${zone()}`,
    x,
    xRange: [x[0], seconds(until)],
    xText: axisTime(seconds(until) - x[0]),
    lines: [trend.map((step) => step.mean_mos), trend.map((step) => step.min_mos)],
    yRange: mosRange,
    yText: (mos) => fixed(mos, 2),
  }));
}

/** @param {Totals} totals */
export function spread({ all, spread, since }) {
  if (all.mean_mos === null) return card("MOS spread", null, unscored());
  const most = Math.max(...spread.map((bin) => bin.calls));
  const key = el("div.legend", {},
    el("span", {}, mark("poor"), "Poor"),
    el("span", {}, mark("fair"), `Fair from ${fixed(least.fair, 1)}`),
    el("span", {}, mark("good"), `Good from ${fixed(least.good, 1)}`));

  /** @param {Totals["spread"][0]} bin */
  function column({ from, to, calls }) {
    const label = `MOS ${fixed(from, 1)} to ${fixed(to, 1)}: ${count(calls)}`;
    // A bin leaves out its upper edge, and scores have two decimals.
    const href = link("search", { since, min_mos: String(from), max_mos: fixed(to - 0.01, 2) });
    const bar = el(`a.column.${grade(from)}`, { href, title: label, "aria-label": label, "data-key": `bin ${from}` },
      el("span.count", {}, compact.format(calls)));
    bar.style.height = `${(100 * calls) / most}%`;
    return bar;
  }
  return card("MOS spread", key, el("ol.spread", {}, ...spread.map((bin, i) =>
    el("li", {}, bin.calls > 0 && column(bin), i % 2 === 1 && el("span.edge", { "aria-hidden": "true" }, fixed(bin.from, 1))))));
}
