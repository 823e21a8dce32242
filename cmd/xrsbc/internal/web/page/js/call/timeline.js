// Loss, jitter, round trip and MOS through the call, with its findings marked.

import { figure, legend, lineChart, mosRange } from "../chart.js";
import { el } from "../dom.js";
import { capital, clock, fixed, ms, percent, share } from "../format.js";
import { card, folded, table } from "../widgets.js";
import { seconds } from "./findings.js";

/** @import { Call, Figure, Finding, Interval, Role } from "../types.js" */
/** @typedef {Interval & {role: Role, start: number, end: number}} Slice times are seconds into the call */

/** @type {Role[]} */
const roles = ["caller", "callee"];

/**
 * An axis that reaches a level worth noticing, so that a clean call looks flat.
 * @param {number} notable
 * @returns {(max: number) => [number, number]}
 */
const atLeast = (notable) => (max) => [0, Math.max(notable, 1.15 * max)];

/**
 * @typedef {object} Quantity
 * @property {string} title
 * @property {string} unit
 * @property {(s: Slice) => Figure} value
 * @property {(y: Figure) => string} yText
 * @property {(max: number) => [number, number]} yRange
 * @property {(f: Finding) => boolean} marks whether a finding belongs on its chart
 */

const loss = { unit: "%", yText: percent, yRange: atLeast(4) };

/** @type {(direction: string) => Quantity["marks"]} */
const missing = (direction) => (f) => f.direction === direction && ["loss", "burst_loss", "no_media", "sbc_drop"].includes(f.cause);

/** @type {Quantity[]} */
const quantities = [
  { title: "MOS on arrival", unit: "", value: (s) => s.mos_lq, yText: (mos) => fixed(mos, 2), yRange: mosRange, marks: (f) => f.direction === "inbound" },
  { title: "Loss into the SBC", ...loss, value: (s) => share(s.packets_lost, s.packets_expected), marks: missing("inbound") },
  { title: "Loss out of the SBC", ...loss, value: (s) => s.onward_loss_percent, marks: missing("outbound") },
  { title: "Jitter", unit: "ms", value: (s) => s.jitter_ms, yText: ms, yRange: atLeast(20), marks: (f) => f.cause === "jitter" },
  { title: "RTT", unit: "ms", value: (s) => s.rtt_ms, yText: ms, yRange: atLeast(100), marks: (f) => f.cause === "delay" },
];

/** @param {Call} call */
export function timeline(call) {
  const slices = slicesOf(call);
  if (slices.length === 0) return null;

  // The two directions' slices need not line up, so each line is read at the middle of every slice.
  const x = [...new Set(slices.map((s) => Math.round(s.start + s.end) / 2))].sort((a, b) => a - b);
  const rows = x
    .map((time) => ({ time, found: roles.map((role) => slices.find((s) => s.role === role && s.start <= time && time < s.end)) }))
    .filter((row) => row.found.some(Boolean));
  /** @type {[number, number]} */
  const xRange = [0, Math.max(seconds(call), ...slices.map((s) => s.end))];

  const charts = quantities.map((q) => {
    const lines = roles.map((_, i) => rows.map(({ found }) => (found[i] ? q.value(found[i]) : null)));
    const bands = (call.findings ?? []).filter(q.marks)
      .map((f) => ({ from: f.start_ms / 1000, to: (f.start_ms + f.duration_ms) / 1000, line: lineOf(f) }));
    return lines.flat().some((y) => y !== null)
      ? lineChart({ ...q, x: rows.map((row) => row.time), xRange, xText: clock, lines, bands })
      : figure(q, null, el("div.plot.state", {}, el("p", {}, "Unknown for this call")));
  });
  const key = legend(...roles.map((role) => `From the ${role}`));
  if (call.findings?.length) key.append(el("span", {}, "A finding is shaded in its line’s colour"));
  return card("Over time", key, el("div.charts", {}, ...charts), folded("Show as a table", "timeline", table("Over time", [
    { title: "Time", cell: (s) => `${clock(s.start)} to ${clock(s.end)}` },
    { title: "From", cell: (s) => capital(s.role) },
    ...quantities.map((q) => ({ title: q.title, number: true, cell: (/** @type {Slice} */ s) => q.yText(q.value(s)) })),
  ], slices)));
}

/**
 * A line is of one sender's audio, and what leaves the SBC on a leg is the other's.
 * @param {Finding} f
 */
const lineOf = (f) => roles.findIndex((role) => (role === f.leg) !== (f.direction === "outbound"));

/**
 * @param {Call} call
 * @returns {Slice[]}
 */
function slicesOf(call) {
  return call.streams
    .filter((stream) => stream.media === "audio")
    .flatMap((stream) => stream.timeline.map((interval) => {
      const start = (Date.parse(stream.started_at) - Date.parse(call.started_at) + interval.offset_ms) / 1000;
      return { ...interval, role: stream.from, start, end: start + interval.duration_ms / 1000 };
    }))
    .sort((a, b) => a.start - b.start);
}
