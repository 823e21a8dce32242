// The page of one trunk. Every figure is of its own leg, so the other side's faults do not count against it.

import { request } from "../api.js";
import { el } from "../dom.js";
import { capital, count } from "../format.js";
import { mark } from "../grade.js";
import { panel } from "../panel.js";
import { caveats, periodHeading, rangeOf } from "../period.js";
import { link } from "../route.js";
import { measures, noCalls, worstCalls } from "../rows.js";
import { rowTiles } from "../tiles.js";
import { loadTrouble, troubleCard } from "../trouble.js";
import { card, facts } from "../widgets.js";
import { loadGroups, worstOf } from "../worst.js";
import { zoned } from "../zone.js";
import { charts } from "./charts.js";
import { causes, xr } from "./counts.js";
import { loadTrend, worsening } from "./trend.js";

/** @import { Registration, Report, TrunkStatus, View, Visit } from "../types.js" */

const refreshMS = 15_000;

/**
 * @param {Visit} visit
 * @returns {View}
 */
export function trunkPage({ route, source, signal }) {
  const [trunk, range] = [route.id, rangeOf(route)];

  async function load() {
    /** @type {Report} */
    const report = await request("report", { trunk, ...range, source });
    const [trend, groups, { troubles }, status] = await Promise.all([
      loadTrend(trunk, report, source), loadGroups({ trunk, ...range, source }), loadTrouble(source), request("status"),
    ]);
    /** @type {TrunkStatus | undefined} */
    const here = status.trunks.find((/** @type {TrunkStatus} */ t) => isSame(t.name, trunk));
    return { report, trend, groups, here, troubles: troubles.filter((t) => isSame(t.trunk, trunk)) };
  }

  /** @param {Awaited<ReturnType<typeof load>>} data */
  function show({ report, trend, groups, here, troubles }) {
    const figures = report.total.calls === 0 ? [el("div.card", {}, noCalls())] : [
      ...worsening(trend).map(({ start, when, text }) => el("p.notice.poor", { role: "note", "aria-label": "Change" },
        mark("poor"), el("strong", {}, ` Worse since ${when}:`), ` ${text}. `,
        el("a", { href: link("search", { trunk, since: new Date(start * 1000).toISOString(), until: range.until }) }, "Its calls since then"))),
      rowTiles(report.total),
      ...charts(trend),
      measures(report),
      causes(report, range),
      xr(report.total),
      el("div.columns", {}, ...groups.map((group) => worstOf(group, range, 5))),
      worstCalls(report),
    ];
    return [troubles.length > 0 && troubleCard(troubles), ...caveats(report), ...figures, here && onThisNode(here)];
  }

  /** @type {(text: string, view: string, query: Record<string, string>) => HTMLElement} */
  const to = (text, view, query) => el("a", { href: link(view, { ...range, ...query }), "data-key": `to ${text}` }, text);
  return {
    title: `Trunk ${trunk}`,
    content: [
      periodHeading(route,
        el("h1", {}, `Trunk ${trunk}`),
        el("p.muted", {}, "Scored by its own leg only · ",
          to("Its calls", "search", { trunk }), " · ", to("Calls that blame it", "search", { blamed: trunk }), " · ", to("Report", "report", { trunk }))),
      panel({ signal, everyMS: refreshMS, load, show }),
    ],
  };
}

/**
 * Compares trunks' names as the API does.
 * @param {string | null | undefined} a
 * @param {string} b
 */
const isSame = (a, b) => a?.toLowerCase() === b.toLowerCase();

/** @param {TrunkStatus} trunk */
const onThisNode = ({ calls, targets, registration: r }) => card("On this node", "now", facts([
  ["Live calls", count(calls)],
  ["Targets", targets.length > 0 && el("div", {}, ...targets.map((t) => el("div", {}, `${t.address} is ${t.up ? "up" : "down"}`)))],
  ["Registration", r && registration(r)],
]));

/** @param {Registration} r */
const registration = (r) => [
  r.expires_at ? `Registered at ${r.target} until ${zoned(r.expires_at)}.` : `${capital(r.state)}.`,
  r.detail,
  r.retry_at && `Next try at ${zoned(r.retry_at)}.`,
].filter(Boolean).join(" ");
