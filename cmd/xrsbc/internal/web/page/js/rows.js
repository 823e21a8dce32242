// The columns and cards that the rows of a report are shown in.

import { el } from "./dom.js";
import { capital, count, fixed, ms, percent, share, words } from "./format.js";
import { score } from "./grade.js";
import { link, trunkLink } from "./route.js";
import { card, clipped, code, empty, table } from "./widgets.js";
import { dateTime, zone } from "./zone.js";

/** @import { Range } from "./period.js" */
/** @import { Figure, Report, Row } from "./types.js" */
/** @typedef {import("./widgets.js").Column<Row>} Column */

/**
 * Leaves the cell of an unknown figure empty.
 * @param {(value: number) => string} text
 * @returns {(value: Figure | undefined) => string | null}
 */
const known = (text) => (value) => (value == null ? null : text(value));

/** @param {Figure} value */
export const wholeMS = (value) => (value === null ? "unknown" : `${count(Math.round(value))}\u00a0ms`);

/** @satisfies {Record<string, Column>} */
export const column = {
  calls: { title: "Calls", number: true, cell: (r) => count(r.calls) },
  answered: { title: "Answered", number: true, cell: (r) => known(percent)(r.answer_percent) },
  completed: { title: "Completed", number: true, cell: (r) => known(percent)(r.completion_percent) },
  blamed: { title: "Blamed", number: true, cell: (r) => known(percent)(share(r.bad, r.calls)) },
  mos: { title: "MOS", number: true, cell: (r) => score(r.mos_lq) },
  loss: { title: "Loss", number: true, cell: (r) => known(percent)(r.loss_percent) },
  jitter: { title: "Jitter", number: true, cell: (r) => known(ms)(r.jitter_ms) },
  roundTrip: { title: "Round trip", number: true, cell: (r) => known(ms)(r.rtt_ms) },
  postDial: { title: "Post-dial", number: true, cell: (r) => known(wholeMS)(r.post_dial_delay_ms) },
  within: { title: "In thresholds", number: true, cell: (r) => known(percent)(r.within_thresholds_percent) },
};

/** The key of the prefixes or addresses that have no row of their own. */
export const other = "other";

/**
 * The column that names a row, and links to its trunk or its calls.
 * @param {Pick<Report, "by" | "trunk">} report
 * @param {Range} range
 * @returns {Column}
 */
export function keyColumn({ by, trunk }, range) {
  /** @type {(text: string, href: string) => HTMLElement} */
  const linked = (text, href) => el("a", { href, "data-key": `${by} ${text}` }, clipped(text));
  if (by === "trunk") return { title: "Trunk", cell: ({ key }) => linked(key, trunkLink(key, range)) };
  if (by === "prefix" || by === "address") {
    const filter = by === "prefix" ? "number" : "address";
    return { title: capital(by), cell: ({ key }) => (key === other ? "Other" : linked(key, link("search", { ...range, trunk, [filter]: key }))) };
  }
  /** @type {(key: string, hours: number) => string} */
  const calls = (key, hours) => link("search", { trunk, since: key, until: new Date(Date.parse(key) + hours * 3600_000).toISOString() });
  return by === "day"
    ? { title: "Day (UTC)", cell: ({ key }) => linked(key, calls(key, 24)) }
    : { title: `Hour (${zone()})`, cell: ({ key }) => linked(dateTime(key).slice(0, 16), calls(key, 1)) };
}

/** So many good calls are added to each row, lest one bad call outrank a hundred among two hundred. */
const benefitOfDoubt = 5;

/**
 * Sorts by the share of calls that were blamed or not completed, and then by MOS.
 * @param {Row[]} rows
 */
export function worstFirst(rows) {
  /** @param {Row} row */
  const harm = (row) => (row.bad + row.not_completed) / (row.calls + benefitOfDoubt);
  return rows.toSorted((a, b) => harm(b) - harm(a) || (a.mos_lq ?? 5) - (b.mos_lq ?? 5));
}

export const ranking = "by calls blamed or not completed";

export const noCalls = () => empty("No calls in this period", "Choose a longer period, or place a call.");

/**
 * Shows each measure's mean, in each direction too, and its percentiles.
 * @param {Report} report
 */
export function measures({ total, trunk }) {
  /** @typedef {{name: string, field: string, text: (value: number) => string}} Measure */
  /** @type {(title: string, value: (field: string) => Figure | undefined) => import("./widgets.js").Column<Measure>} */
  const of = (title, value) => ({ title, number: true, cell: (m) => known(m.text)(value(m.field)) });
  /** @type {(title: string, figures: any) => import("./widgets.js").Column<Measure>} */
  const mean = (title, figures) => of(title, (field) => figures[field]);
  return card("Measures", "a call counts by its worse direction; percentiles are rounded to the worse", table("Measures", [
    { title: "Measure", cell: (m) => m.name },
    mean("Mean", total),
    mean(trunk ? "From it" : "Inbound", total.inbound),
    mean(trunk ? "To it" : "Outbound", total.outbound),
    of("5th percentile", (field) => total.percentiles[field]?.p5),
    of("Median", (field) => total.percentiles[field]?.p50),
    of("95th percentile", (field) => total.percentiles[field]?.p95),
  ], [
    { name: "MOS", field: "mos_lq", text: (mos) => fixed(mos, 2) },
    { name: "Loss", field: "loss_percent", text: percent },
    { name: "Jitter", field: "jitter_ms", text: ms },
    { name: "Round trip", field: "rtt_ms", text: ms },
    { name: "Post-dial delay", field: "post_dial_delay_ms", text: wholeMS },
  ]));
}

/** @param {Report} report */
export function worstCalls({ worst }) {
  const title = "Worst calls";
  return worst.length > 0 && card(title, "a record may expire before its totals", el("div.calls", {}, table(title, [
    { title: `Ended (${zone()})`, cell: (c) => el("a", { href: link(`calls/${c.id}`), "data-key": c.id }, dateTime(c.ended_at)) },
    { title: "MOS", cell: (c) => score(c.mos_lq) },
    { title: "Blamed for", cell: (c) => capital(words(c.cause)) },
    { title: "Call-ID", cell: (c) => el("span.clip.wide", {}, code(c.call_id)) },
  ], worst)));
}
