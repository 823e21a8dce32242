// A call's scores, and its verdict in a sentence.

import { el } from "../dom.js";
import { fixed } from "../format.js";
import { blame, blamesNetwork, callGrade, grade, mark } from "../grade.js";

/** @import { Call, Figure } from "../types.js" */

/**
 * @param {Call} call
 * @param {boolean} live
 */
export function verdict(call, live) {
  const [title, sentence] = wording(call, live);
  return el(`div.verdict.${callGrade(call)}`, {},
    el("div.sentence", {}, el("h2", {}, title), el("p", {}, sentence)),
    score(call.mos_lq, "Listening MOS"),
    score(call.mos_cq, "Conversational MOS"));
}

/**
 * @param {Figure} mos
 * @param {string} name
 */
const score = (mos, name) =>
  el("div", {}, el(`p.figure.${grade(mos)}`, {}, mark(grade(mos)), mos === null ? "–" : fixed(mos, 2)), el("p.muted.small", {}, name));

/**
 * @param {Call} call
 * @param {boolean} live
 */
function wording({ verdict, mos_lq, answered_at, end }, live) {
  if (verdict) return [blame(verdict), verdict.summary + (blamesNetwork(verdict.cause) ? "" : " This counts against no trunk.")];
  if (mos_lq !== null) return [live ? "No fault so far" : "No fault found", "No path that could be judged had enough loss, jitter or delay to be noticed."];
  if (live) return ["Not scored yet", "No audio has been scored so far."];
  if (!answered_at && end.detail) return ["Not answered", end.detail];
  return ["Not scored", answered_at ? "The call carried no audio that could be scored." : "The call was not answered."];
}
