// Every trunk, the worst first, each with its trend.

import { request } from "../api.js";
import { el } from "../dom.js";
import { count } from "../format.js";
import { badge } from "../grade.js";
import { panel } from "../panel.js";
import { caveats, periodHeading, rangeOf } from "../period.js";
import { link, trunkLink } from "../route.js";
import { column, keyColumn, noCalls, worstFirst } from "../rows.js";
import { loadTrouble } from "../trouble.js";
import { card, table } from "../widgets.js";
import { loadTrend, spark, worsening } from "./trend.js";

/** @import { Range } from "../period.js" */
/** @import { Trouble } from "../trouble.js" */
/** @import { Report, Row, Status, View, Visit } from "../types.js" */
/** @typedef {Row & {trend: import("./trend.js").Trend}} Trunk */

const refreshMS = 30_000;
/** Each trunk's trend is a request of its own, so a long list comes in pages. */
const pageSize = 25;

/**
 * @param {Visit} visit
 * @returns {View}
 */
export function trunkList({ route, source, signal }) {
  const range = rangeOf(route);
  const skip = Math.max(0, Number.parseInt(route.query.skip) || 0);

  async function load() {
    /** @type {[Report, Status, {troubles: Trouble[]}]} */
    const [report, status, { troubles }] = await Promise.all([request("report", { by: "trunk", ...range, source }), request("status"), loadTrouble(source)]);
    // A dead trunk is sent no calls to fail, so its figures alone would put it last.
    const troubled = new Set(troubles.map((t) => t.trunk));
    const ranked = worstFirst(report.rows).sort((a, b) => Number(troubled.has(b.key)) - Number(troubled.has(a.key)));
    const trunks = await Promise.all(ranked.slice(skip, skip + pageSize)
      .map(async (row) => ({ ...row, trend: await loadTrend(row.key, report, source) })));
    const idle = new Set([...status.trunks.map((t) => t.name), ...troubles.flatMap((t) => t.trunk ?? [])]);
    for (const row of report.rows) idle.delete(row.key);
    return { report, trunks, troubles, idle: [...idle].sort() };
  }

  /** @param {Awaited<ReturnType<typeof load>>} data */
  function show({ report, trunks, troubles, idle }) {
    const all = report.rows.length;
    /** @type {(text: string, to: number) => HTMLElement} */
    const turn = (text, to) => el("a.button", { href: link("trunks", { ...range, skip: to > 0 ? String(to) : "" }), "data-key": text }, text);
    return [
      ...caveats(report),
      card("Trunks", `${count(all)} with calls, the worst first; each scored by its own leg`, all === 0 ? noCalls() : el("div.stack", {},
        list(report, range, trunks, troubles),
        (skip > 0 || all > pageSize) && el("div.actions", {}, skip > 0 && turn("Worse", skip - pageSize), skip + pageSize < all && turn("Better", skip + pageSize)))),
      idle.length > 0 && card("With no calls in this period", null, el("ul.names", {}, ...idle.map((name) =>
        el("li", {}, el("a", { href: trunkLink(name, range), "data-key": `idle ${name}` }, name), inTrouble(name, troubles))))),
    ];
  }
  return { title: "Trunks", content: [periodHeading(route, el("h1", {}, "Trunks")), panel({ signal, everyMS: refreshMS, load, show })] };
}

/**
 * @param {string} name
 * @param {Trouble[]} troubles
 */
const inTrouble = (name, troubles) => troubles.some((t) => t.trunk === name) && badge("poor", "In trouble");

/**
 * @param {Report} report
 * @param {Range} range
 * @param {Trunk[]} trunks
 * @param {Trouble[]} troubles
 */
function list(report, range, trunks, troubles) {
  /** @param {Trunk} trunk */
  function news({ key, trend }) {
    const [worse] = worsening(trend);
    const now = inTrouble(key, troubles);
    return (worse || now) && el("div.news", {}, now, worse && el("span.problem", { title: worse.text }, `Worse since ${worse.when}`));
  }
  return el("div.trunks", {}, table("Trunks", [
    keyColumn(report, range),
    column.mos,
    { title: "Trend", cell: (t) => spark(t.trend) },
    { title: "State", cell: news },
    column.calls, column.answered, column.completed, column.blamed, column.loss, column.jitter,
  ], trunks));
}
