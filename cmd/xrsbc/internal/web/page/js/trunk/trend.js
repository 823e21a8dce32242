// A trunk's figures step by step, and the step at which they got worse.

import { request } from "../api.js";
import { el } from "../dom.js";
import { fixed, percent } from "../format.js";
import { grade } from "../grade.js";
import { dateTime, zone } from "../zone.js";

/** @import { Figure, Report, Row } from "../types.js" */

/**
 * @typedef {object} Trend
 * @property {string} by
 * @property {number[]} starts of the steps, in seconds
 * @property {number} end of the last
 * @property {(Row | undefined)[]} steps one with no calls has no row
 */

/**
 * Returns a trunk's trend over the range of a report, in steps that suit its length.
 * @param {string} trunk
 * @param {Pick<Report, "since" | "until">} range
 * @param {string} source
 * @returns {Promise<Trend>}
 */
export async function loadTrend(trunk, { since, until }, source) {
  const [from, to] = [since, until].map((time) => Date.parse(time) / 1000);
  const hours = (to - from) / 3600;
  const hasMinutes = Date.now() / 1000 - from < 15 * 3600; // The node keeps 16 hours of them.
  const [by, step] = hours <= 3 && hasMinutes ? ["minute", 60] : hours <= 8 * 24 ? ["hour", 3600] : ["day", 86400];
  /** @type {Report} */
  const { rows } = await request("report", { by, trunk, since, until, source });
  const byStart = new Map(rows.map((row) => [Date.parse(row.key) / 1000, row]));
  const first = Math.floor(from / step);
  const starts = Array.from({ length: Math.ceil(to / step) - first }, (_, i) => (first + i) * step);
  return { by, starts, end: (first + starts.length) * step, steps: starts.map((start) => byStart.get(start)) };
}

/**
 * @typedef {object} Watched a figure whose fall means that a trunk got worse
 * @property {string} name
 * @property {(row: Row) => Figure} value
 * @property {(row: Row) => number} weight how many calls the value is of
 * @property {number} fall the least that is worth telling
 * @property {(value: number) => string} text
 */

/** @type {Watched} */
const mos = { name: "MOS", value: (r) => r.mos_lq, weight: (r) => r.scored, fall: 0.3, text: (value) => fixed(value, 2) };
/** @type {Watched} */
const completion = { name: "Completion", value: (r) => r.completion_percent, weight: (r) => r.completed + r.not_completed, fall: 15, text: percent };

/** One or two calls on either side of a step prove nothing. */
const leastCalls = 3;

/**
 * @param {Trend["steps"]} steps
 * @param {Watched} figure
 * @returns {{calls: number, mean: number}} the mean is NaN of no calls
 */
function pooled(steps, { value, weight }) {
  let [calls, sum] = [0, 0];
  for (const row of steps) {
    if (row) [calls, sum] = [calls + weight(row), sum + weight(row) * (value(row) ?? 0)];
  }
  return { calls, mean: sum / calls };
}

/**
 * Finds where one step down fits a figure best, by least squares.
 * @param {Trend} trend
 * @param {Watched} figure
 * @returns {{start: number, text: string} | undefined}
 */
function fall({ steps, starts }, figure) {
  const [best] = steps.flatMap((row, i) => {
    if (!row || figure.weight(row) === 0) return [];
    const [before, after] = [pooled(steps.slice(0, i), figure), pooled(steps.slice(i), figure)];
    const drop = before.mean - after.mean;
    if (Math.min(before.calls, after.calls) < leastCalls || drop <= 0) return [];
    return { i, before, after, drop, fit: before.calls * after.calls * drop ** 2 };
  }).sort((a, b) => b.fit - a.fit);
  if (!best || best.drop < figure.fall) return undefined;
  return { start: starts[best.i], text: `${figure.name} fell from ${figure.text(best.before.mean)} to ${figure.text(best.after.mean)}` };
}

/**
 * Says how a trunk got worse, and in which step. It returns nothing if the trunk did not.
 * @param {Trend} trend
 */
export function worsening(trend) {
  /** @param {number} start */
  const when = (start) =>
    trend.by === "day" ? new Date(start * 1000).toISOString().slice(0, 10) : `${dateTime(start * 1000).slice(0, 16)} ${zone()}`;
  return [mos, completion].flatMap((figure) => fall(trend, figure) ?? []).map((found) => ({ ...found, when: when(found.start) }));
}

const sparkBars = 30;

/**
 * Draws MOS as a row of small bars.
 * @param {Trend} trend
 */
export function spark({ steps }) {
  const each = Math.max(1, Math.round(steps.length / sparkBars));
  const bars = Array.from({ length: Math.ceil(steps.length / each) }, (_, i) => {
    const { calls, mean } = pooled(steps.slice(i * each, (i + 1) * each), mos);
    const bar = el(calls > 0 ? `span.${grade(mean)}` : "span");
    if (calls > 0) bar.style.height = `${(100 * mean) / 4.5}%`;
    return bar;
  });
  return el("span.spark", { role: "img", "aria-label": "MOS over time" }, ...bars);
}
