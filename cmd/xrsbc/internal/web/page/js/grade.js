// Grades of quality, and the badges that show them.

import { el } from "./dom.js";
import { capital, fixed, words } from "./format.js";

/** @import { Call, Figure, Verdict } from "./types.js" */
/** @typedef {"good" | "fair" | "poor" | "unknown"} Grade */

/** The least MOS of each grade: R of about 80 and 70, where G.107 Annex B has users satisfied, and some dissatisfied. */
export const least = { good: 4.0, fair: 3.6 };

/**
 * @param {Figure | undefined} mos
 * @returns {Grade}
 */
export function grade(mos) {
  if (mos == null) return "unknown";
  if (mos >= least.good) return "good";
  return mos >= least.fair ? "fair" : "poor";
}

/** The causes that leave nothing worth hearing, however well the packets travelled. */
const unheard = ["no_media", "silence", "distortion"];

/**
 * Grades something that a verdict blames, which is never good, whatever its score.
 * @param {Figure | undefined} mos
 * @param {string} cause
 * @returns {Grade}
 */
export const blamed = (mos, cause) => (unheard.includes(cause) || grade(mos) === "poor" ? "poor" : "fair");

/**
 * @param {Call} call
 * @returns {Grade}
 */
export function callGrade({ verdict, mos_lq, mos_cq }) {
  return verdict ? blamed(verdict.cause === "delay" ? mos_cq : mos_lq, verdict.cause) : grade(mos_lq);
}

/** @param {string} cause */
export const blamesNetwork = (cause) => !["silence", "distortion", "sbc_drop", "sender_silent"].includes(cause);

/** @param {Grade} g */
export const mark = (g) => el(`span.mark.${g}`, { "aria-hidden": "true" });

/**
 * @param {Grade} g
 * @param {string} text
 */
export const badge = (g, text) => el(`span.badge.${g}`, {}, mark(g), text);

/** @param {Figure} mos */
export const score = (mos) => mos !== null && badge(grade(mos), fixed(mos, 2));

/**
 * Names a verdict's cause and place in a few words.
 * @param {Verdict} verdict
 */
export function blame({ cause, leg, direction }) {
  const place = { inbound: `${leg} → SBC`, outbound: `SBC → ${leg}` }[direction ?? ""] ?? `${leg}’s leg`;
  return `${capital(words(cause))}, ${place}`;
}
