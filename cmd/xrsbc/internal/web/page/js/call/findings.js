// What happened to the audio, worst first, and when in the call.

import { el } from "../dom.js";
import { clock, fixed } from "../format.js";
import { blame, blamed, mark } from "../grade.js";
import { card } from "../widgets.js";

/** @import { Call, Finding, Role, Verdict } from "../types.js" */

/**
 * Returns what harmed a call, worst first. A record from a version without findings has only its verdict.
 * @param {Call} call
 * @returns {Verdict[]}
 */
export const harms = ({ verdict, findings }) => (verdict ? [verdict, ...(findings ?? []).filter((f) => f.cause !== "sender_silent")] : []);

/**
 * Returns the longest audio stream on a path, and its figures there.
 * @param {Call} call
 * @param {Role} leg
 * @param {string | null} direction
 */
export function audioOn({ streams }, leg, direction) {
  const inbound = direction === "inbound";
  const stream = streams
    .filter((s) => s.media === "audio" && (s.from === leg) === inbound)
    .sort((a, b) => b.measured.packets_expected - a.measured.packets_expected)
    .at(0);
  return { stream, figures: inbound ? stream?.measured : stream?.onward };
}

/**
 * Grades a harm by the score that shows it. Delay and the SBC's own drops show only in the call's.
 * @param {Call} call
 * @param {Verdict} harm
 */
export function harmGrade(call, { cause, leg, direction }) {
  if (cause === "delay") return blamed(call.verdict?.cause === cause ? call.mos_cq : null, cause);
  return blamed(cause === "sbc_drop" ? call.mos_lq : audioOn(call, leg, direction).figures?.mos_lq, cause);
}

/** @param {Call} call */
export const seconds = (call) => (Date.parse(call.ended_at) - Date.parse(call.started_at)) / 1000;

/** @param {Call} call */
export function findings(call) {
  if (!call.findings?.length) return null;
  return card("Findings", `worst first; a bar runs from 0:00 to ${clock(seconds(call))}`,
    el("ol.findings", {}, ...call.findings.map((f) => row(call, f))));
}

/**
 * @param {Call} call
 * @param {Finding} f
 */
function row(call, f) {
  const g = harms(call).includes(f) ? harmGrade(call, f) : "unknown";
  const [start, duration] = [f.start_ms / 1000, f.duration_ms / 1000];
  const bar = el("span");
  bar.style.setProperty("--start", start / seconds(call));
  bar.style.setProperty("--length", duration / seconds(call));
  return el(`li.${g}`, {},
    el("div", {}, el("h3", {}, mark(g), blame(f)), el("p", {}, f.summary)),
    el("div", {},
      el("div.track", { "aria-hidden": "true" }, bar),
      el("p.muted.small", {}, `At ${clock(start)} for ${duration < 60 ? fixed(duration, 1, "\u00a0s") : clock(duration)} · ${f.basis}`)));
}
