// Headline figures.

import { el } from "./dom.js";
import { count, fixed, percent } from "./format.js";
import { grade, mark } from "./grade.js";
import { wholeMS } from "./rows.js";

/** @import { Child } from "./dom.js" */
/** @import { Grade } from "./grade.js" */
/** @import { Figure, Row } from "./types.js" */

/**
 * @param {string} name
 * @param {string} figure
 * @param {Child} note
 * @param {Grade} [g]
 */
export const tile = (name, figure, note, g) =>
  el("div.card", {}, el("dt", {}, name), el(g ? `dd.figure.${g}` : "dd.figure", {}, g && mark(g), figure), el("dd.muted.small", {}, note));

/** @param {Figure} mos */
export const mosTile = (mos) =>
  mos === null ? tile("Mean MOS", "–", "no call was scored") : tile("Mean MOS", fixed(mos, 2), "listening quality", grade(mos));

/**
 * @param {string} name
 * @param {Figure} value
 * @param {number} part
 * @param {number} whole
 */
const shareTile = (name, value, part, whole) =>
  value === null ? tile(name, "–", "no call to judge by") : tile(name, percent(value), `${count(part)} of ${count(whole)}`);

/** @param {Row} row */
export const completionTile = (row) => shareTile("Completed", row.completion_percent, row.completed, row.completed + row.not_completed);

/** @param {Row} row */
export const rowTiles = (row) =>
  el("dl.tiles", {},
    tile("Calls", count(row.calls), `${count(row.calls_in)} in, ${count(row.calls_out)} out`),
    mosTile(row.mos_lq),
    shareTile("Answered", row.answer_percent, row.answered, row.calls),
    completionTile(row),
    shareTile("Within thresholds", row.within_thresholds_percent, row.within_thresholds, row.judged),
    row.post_dial_delay_ms === null ? tile("Post-dial delay", "–", "no call to judge by") : tile("Post-dial delay", wholeMS(row.post_dial_delay_ms), "mean"));
