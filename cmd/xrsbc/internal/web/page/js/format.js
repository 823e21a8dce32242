// Figures and names as text.

/** @import { Call, Figure } from "./types.js" */

/**
 * @param {Figure | undefined} value
 * @param {number} decimals
 * @param {string} [unit]
 */
export const fixed = (value, decimals, unit = "") => (value == null ? "unknown" : value.toFixed(decimals) + unit);

/** @param {Figure | undefined} value */
export const ms = (value) => fixed(value, 1, "\u00a0ms");

/** @param {Figure | undefined} value */
export const percent = (value) => fixed(value, 1, "\u00a0%");

/** @param {number} n */
export const count = (n) => n.toLocaleString("en-GB");

/**
 * Returns a percentage, which is unknown of nothing.
 * @param {number} part
 * @param {number} whole
 */
export const share = (part, whole) => (whole > 0 ? (100 * part) / whole : null);

/** @param {number} seconds */
export function clock(seconds) {
  const s = Math.round(seconds);
  const parts = [Math.floor(s / 3600), Math.floor(s / 60) % 60, s % 60].slice(s < 3600 ? 1 : 0);
  return parts.map((n, i) => String(n).padStart(i ? 2 : 1, "0")).join(":");
}

/**
 * Returns the number in a SIP or tel URI, or all of the text if it has none.
 * @param {string} uri
 */
export const user = (uri) => /^(?:sips?:([^@;]+).*@|tel:([^;]+))/i.exec(uri)?.slice(1).find(Boolean) ?? (uri || "unknown");

/** @param {string} name such as "burst_loss" */
export const words = (name) => name.replaceAll("_", " ").replace(/^sbc\b/, "SBC");

/** @param {string} text */
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** @param {Call} call */
export function outcome({ end, answered_at }) {
  const status = !answered_at && end.sip_status ? ` (${end.sip_status})` : "";
  return capital(words(end.reason)) + status;
}
