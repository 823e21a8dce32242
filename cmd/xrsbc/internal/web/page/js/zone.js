// Times as text, in UTC or, on request, in the browser's zone. An address always holds
// a time with its offset, so a shared link means the same to everyone.

const key = "xrsbc-zone";

const isLocal = () => localStorage.getItem(key) === "local";

/** Changes between UTC and the browser's zone, for this browser. */
export const switchZone = () => localStorage.setItem(key, isLocal() ? "utc" : "local");

/** Returns the name of the zone in use, such as "UTC" or "Asia/Tokyo". */
export const zone = () => (isLocal() ? Intl.DateTimeFormat().resolvedOptions().timeZone : "UTC");

/** @param {string | number} time RFC 3339, or milliseconds since 1970 */
export function dateTime(time) {
  const date = new Date(time);
  const behindMS = isLocal() ? date.getTimezoneOffset() * 60_000 : 0;
  return new Date(date.getTime() - behindMS).toISOString().slice(0, 19).replace("T", " ");
}

/** @param {string | number} time */
export const zoned = (time) => `${dateTime(time)} ${zone()}`;

/**
 * Returns what labels a chart's time axis.
 * @param {number} span in seconds
 * @returns {(seconds: number) => string}
 */
export function axisTime(span) {
  const days = span / 86400;
  /** @type {Intl.DateTimeFormatOptions} */
  const parts = days > 8
    ? { timeZone: "UTC", day: "numeric", month: "short" } // Totals are kept by the UTC day.
    : { timeZone: zone(), hour: "2-digit", minute: "2-digit", weekday: days > 2 ? "short" : undefined };
  const format = new Intl.DateTimeFormat("en-GB", parts);
  return (seconds) => format.format(seconds * 1000);
}

/**
 * Reads a time that was typed in the zone in use, for the API, which takes one with no offset as UTC.
 * Anything else, such as an age or a mistake, is left for the API to read or refuse.
 * @param {string} text
 */
export function fromTyped(text) {
  const [, day, time = "00:00"] = /^(\d{4}-\d\d-\d\d)(?:[ T](\d\d:\d\d(?::\d\d)?))?$/.exec(text) ?? [];
  const date = new Date(`${day}T${time}`);
  // Date would take 30 February for a day in March.
  return isLocal() && date.getDate() === Number(day?.slice(8)) ? date.toISOString() : text;
}

/**
 * Returns a time from an address as it would be typed.
 * @param {string} [text]
 */
export function toTyped(text = "") {
  if (!/^\d{4}-\d\d-\d\d/.test(text)) return text;
  const time = Date.parse(/:\d\d$/.test(text) && !/[+-]\d\d:\d\d$/.test(text) ? `${text}Z` : text);
  return Number.isNaN(time) ? text : dateTime(time).replace(/( 00:00)?:00$/, "");
}
