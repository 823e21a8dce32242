// How each of a trunk's figures has moved.

import { legend, lineChart, mosRange } from "../chart.js";
import { el } from "../dom.js";
import { fixed, ms, percent } from "../format.js";
import { wholeMS } from "../rows.js";
import { card } from "../widgets.js";
import { axisTime, zone } from "../zone.js";
import { worsening } from "./trend.js";

/** @import { Chart } from "../chart.js" */
/** @import { Figure, Quality, Row } from "../types.js" */
/** @typedef {Pick<Chart, "title" | "unit" | "yRange" | "yText"> & {lines: ((row: Row) => Figure)[]}} Plot */

/**
 * Returns a scale from zero that shows at least so much, lest a trifle look large.
 * @param {number} least
 * @returns {Chart["yRange"]}
 */
const upTo = (least) => (max) => [0, Math.max(least, (max ?? 0) * 1.1)];

/**
 * @param {keyof Quality} field
 * @returns {Plot["lines"]}
 */
const eachWay = (field) => [(r) => r.inbound[field], (r) => r.outbound[field]];

/** @type {Plot[]} */
const audio = [
  { title: "MOS", unit: "", lines: eachWay("mos_lq"), yRange: mosRange, yText: (mos) => fixed(mos, 2) },
  { title: "Loss", unit: "%", lines: eachWay("loss_percent"), yRange: upTo(2), yText: percent },
  { title: "Jitter", unit: "ms", lines: eachWay("jitter_ms"), yRange: upTo(20), yText: ms },
  { title: "Round trip", unit: "ms, there and back", lines: [(r) => r.rtt_ms], yRange: upTo(100), yText: ms },
];

/** @type {Plot[]} */
const setUp = [
  { title: "Answered and completed", unit: "%", lines: [(r) => r.answer_percent, (r) => r.completion_percent], yRange: () => [0, 100], yText: percent },
  { title: "Post-dial delay", unit: "s", lines: [(r) => r.post_dial_delay_ms && r.post_dial_delay_ms / 1000], yRange: upTo(1), yText: (s) => wholeMS(s && s * 1000) },
];

/** @param {import("./trend.js").Trend} trend */
export function charts(trend) {
  const { by, starts, end, steps } = trend;
  const [worse] = worsening(trend);
  /** @param {Plot[]} plots */
  const draw = (plots) => el("div.columns", {}, ...plots.map((plot) => lineChart({
    ...plot,
    x: starts,
    xRange: [starts[0], end],
    xText: axisTime(end - starts[0]),
    lines: plot.lines.map((value) => steps.map((row) => (row ? value(row) : null))),
    bands: worse ? [{ from: worse.start, to: end, line: 1 }] : [],
  })));
  const step = el("p.muted.small", {}, `Means of the calls that ended in each ${by}, ${by === "day" ? "UTC" : zone()}.`, worse && " The shade is since it got worse.");
  return [
    card("Audio", legend("From the trunk", "To the trunk"), draw(audio), step),
    card("Setting up calls", legend("Answered", "Completed"), draw(setUp)),
  ];
}
