// A call's score, and its verdict in a sentence.

import { el } from "../dom.js";
import { fixed } from "../format.js";
import { blame, callGrade, grade, mark } from "../grade.js";

/** @import { Call } from "../types.js" */

/**
 * @param {Call} call
 * @param {boolean} live
 */
export function verdict(call, live) {
  const [title, sentence] = wording(call, live);
  const g = grade(call.mos_lq);
  return el(`div.verdict.${callGrade(call)}`, {},
    el("div", {},
      el(`p.figure.${g}`, {}, mark(g), call.mos_lq === null ? "–" : fixed(call.mos_lq, 2)),
      el("p.muted.small", {}, call.mos_lq === null ? "No MOS" : `MOS · CQ ${fixed(call.mos_cq, 2)}`)),
    el("div", {}, el("h2", {}, title), el("p.sentence", {}, sentence)));
}

/**
 * @param {Call} call
 * @param {boolean} live
 */
function wording({ verdict, mos_lq, answered_at }, live) {
  if (verdict) return [blame(verdict), verdict.summary];
  if (mos_lq !== null) return [live ? "No fault so far" : "No fault found", "No path that could be judged had enough loss, jitter or delay to be noticed."];
  if (live) return ["Not scored yet", "No audio has been scored so far."];
  return ["Not scored", answered_at ? "The call carried no audio that could be scored." : "The call was not answered."];
}
