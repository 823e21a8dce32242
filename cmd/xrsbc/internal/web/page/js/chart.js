// A line chart that follows its container's size and the colour scheme.

import uPlot from "../third_party/uplot/uPlot.esm.js";
import { el, fill } from "./dom.js";

/** @import { Figure } from "./types.js" */

/**
 * @typedef {object} Chart
 * @property {string} title
 * @property {string} unit
 * @property {number[]} x seconds
 * @property {[number, number]} xRange
 * @property {(x: number) => string} xText
 * @property {Figure[][]} lines one or two
 * @property {{from: number, to: number, line: number}[]} [bands] stretches of x to shade in a line's colour
 * @property {(max: number) => [number, number]} yRange
 * @property {(y: Figure) => string} yText
 */

/** Steps between ticks that are round in seconds, minutes, hours or days. */
const timeSteps = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14400, 21600, 43200, 86400, 172800, 604800];

/** The lines' classes and colours. The second is also dashed. */
const tones = ["first", "second"];

/** @type {Set<any>} */
const plots = new Set();
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => plots.forEach((plot) => plot.redraw()));

/** @param {string} name */
const colour = (name) => () => getComputedStyle(document.body).getPropertyValue(`--${name}`);

/** @param {...string} names of the lines */
export const legend = (...names) => el("div.legend", {}, ...names.map((name, n) => el("span", {}, el(`span.swatch.${tones[n]}`), name)));

/** @param {Chart} chart */
export function lineChart(chart) {
  const area = el("div.plot", { role: "img", "aria-label": `${chart.title} over time` });
  const readout = el("span.readout");

  /** @type {any} */
  let plot;
  const observer = new ResizeObserver(([{ contentRect: { width, height } }]) => {
    if (!area.isConnected) {
      observer.disconnect();
      plots.delete(plot);
      plot?.destroy();
    } else if (plot) {
      plot.setSize({ width, height });
    } else {
      plot = new uPlot({ width, height, ...options(chart, readout) }, [chart.x, ...chart.lines], area);
      plots.add(plot);
    }
  });
  observer.observe(area);
  return figure(chart, readout, area);
}

/**
 * @param {{title: string, unit: string}} caption
 * @param {HTMLElement | null} readout
 * @param {HTMLElement} area
 */
export const figure = ({ title, unit }, readout, area) =>
  el("figure", {}, el("figcaption", {}, el("h3", {}, title, " ", el("span.muted", {}, unit)), readout), area);

/**
 * @param {Chart} chart
 * @param {HTMLElement} readout shows the values under the pointer
 */
function options({ x, xRange, xText, lines, bands = [], yRange, yText }, readout) {
  const axis = {
    stroke: colour("muted"),
    font: `11px ${getComputedStyle(document.body).fontFamily}`,
    ticks: { show: false },
    grid: { stroke: colour("line"), width: 1 },
  };
  /** @param {number | null} i */
  const read = (i) => (i == null ? [] : [el("span", {}, xText(x[i])), ...lines.map((y, n) => el(`b.${tones[n]}`, {}, yText(y[i])))]);
  return {
    padding: [12, 18, 0, 0],
    legend: { show: false },
    cursor: { y: false, drag: { x: false } },
    scales: {
      x: { time: false, range: xRange },
      y: { range: (/** @type {any} */ _, /** @type {number} */ _min, /** @type {number} */ max) => yRange(max) },
    },
    axes: [
      { ...axis, size: 24, space: 60, incrs: timeSteps, grid: { show: false }, values: (/** @type {any} */ _, /** @type {number[]} */ ticks) => ticks.map(xText) },
      { ...axis, size: 36, space: 24 },
    ],
    series: [{}, ...lines.map((_, n) => ({
      stroke: colour(tones[n]),
      width: 2,
      dash: n > 0 ? [5 * devicePixelRatio, 4 * devicePixelRatio] : [],
      // The first line's points are larger, so that they show behind equal ones.
      points: { show: true, size: n < lines.length - 1 ? 7 : 4, fill: colour(tones[n]) },
    }))],
    hooks: {
      drawClear: [(/** @type {any} */ plot) => shade(plot, bands)],
      setCursor: [(/** @type {any} */ plot) => fill(readout, ...read(plot.cursor.idx))],
    },
  };
}

/**
 * Draws each band wide enough to be seen, however long the call.
 * @param {any} plot
 * @param {NonNullable<Chart["bands"]>} bands
 */
function shade(plot, bands) {
  const { ctx, bbox } = plot;
  ctx.save();
  ctx.globalAlpha = 0.16;
  for (const { from, to, line } of bands) {
    const [left, right] = [from, to].map((x) => plot.valToPos(x, "x", true));
    ctx.fillStyle = colour(tones[line])();
    ctx.fillRect(left, bbox.top, Math.max(right - left, 4 * devicePixelRatio), bbox.height);
  }
  ctx.restore();
}

/**
 * The whole scale of MOS, so that charts can be compared.
 * @returns {[number, number]}
 */
export const mosRange = () => [1, 5];
