// A report for any range, of one trunk or of all, to read here or to save.

import { request } from "./api.js";
import { el } from "./dom.js";
import { downloads, form } from "./form.js";
import { count } from "./format.js";
import { panel } from "./panel.js";
import { caveats } from "./period.js";
import { link } from "./route.js";
import { column, keyColumn, measures, noCalls, worstCalls } from "./rows.js";
import { rowTiles } from "./tiles.js";
import { card, choices, table } from "./widgets.js";
import { zoned } from "./zone.js";

/** @import { Report, View, Visit } from "./types.js" */

/** @type {import("./form.js").Field[]} */
const fields = [
  { name: "trunk", title: "Trunk", control: "text", hint: "All" },
  { name: "by", title: "A row for each", control: "select", choices: ["trunk", "day", "hour", "prefix", "address"] },
  { name: "since", title: "Since (UTC)", control: "time", hint: "2h, 7d or a date" },
  { name: "until", title: "Until (UTC)", control: "time", hint: "Now" },
];

/** Returns the usual ranges, in the UTC days and months that totals are kept by. */
function calendar() {
  const now = new Date();
  /** @type {(months: number, day: number) => string} */
  const date = (months, day) => new Date(Date.UTC(now.getUTCFullYear(), now.getUTCMonth() + months, day)).toISOString().slice(0, 10);
  return [
    { text: "Today", since: date(0, now.getUTCDate()), until: "" },
    { text: "Yesterday", since: date(0, now.getUTCDate() - 1), until: date(0, now.getUTCDate()) },
    { text: "This month", since: date(0, 1), until: "" },
    { text: "Last month", since: date(-1, 1), until: date(0, 1) },
  ];
}

/**
 * @param {Visit} visit
 * @returns {View}
 */
export function report({ route, source, signal }) {
  const ranges = calendar();
  const { trunk = "", by = trunk ? "day" : "trunk", until = "", since = until ? "" : ranges[2].since } = route.query;
  const query = { trunk, by, since, until, source };
  return {
    title: "Report",
    content: [
      el("div.heading", {},
        el("h1", {}, "Report"),
        choices("Period", ranges.map(({ text, ...range }) =>
          ({ text, href: link("report", { trunk, by, ...range }), current: range.since === since && range.until === until })))),
      form("report", fields, query, el("button.primary", { "data-key": "show" }, "Show")),
      panel({ signal, load: () => request("report", query), show: (answer) => results(answer, source) }),
    ],
  };
}

/**
 * @param {Report} report
 * @param {string} source
 */
function results(report, source) {
  const { by, trunk, since, until, total, rows } = report;
  if (total.calls === 0) return [el("div.card", { role: "status" }, noCalls())];
  // The files are of the range that is shown, however much later they are saved.
  const query = { by, trunk, since, until, source };
  const name = ["xrsbc", trunk, since.slice(0, 10), by].filter(Boolean).join("-");
  return [
    el("div.heading", {},
      el("div", {},
        el("h2", {}, trunk ? `Trunk ${trunk}, by its own leg` : "All calls"),
        el("p.muted", {}, `Calls that ended from ${zoned(since)} to ${zoned(until)}`)),
      downloads([
        { text: "Printable page", path: "report", query: { ...query, format: "html" }, name: `${name}.html` },
        { text: "CSV", path: "report", query: { ...query, format: "csv" }, name: `${name}.csv` },
        { text: "JSON", path: "report", query, name: `${name}.json` },
      ])),
    ...caveats(report),
    rowTiles(total),
    measures(report),
    card(`By ${by}`, `${count(rows.length)} with calls`, table(`By ${by}`, [
      keyColumn(report, { since, until }), column.mos, column.calls, column.answered, column.completed, column.blamed,
      column.within, column.loss, column.jitter, column.roundTrip, column.postDial,
    ], rows)),
    worstCalls(report),
  ];
}
