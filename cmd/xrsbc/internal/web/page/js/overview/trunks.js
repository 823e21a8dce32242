// The trunks that most need attention.

import { el } from "../dom.js";
import { count, dateTime, percent, share } from "../format.js";
import { score } from "../grade.js";
import { link } from "../route.js";
import { card, clipped, empty, table } from "../widgets.js";

/** @import { Status, Total, Totals } from "../types.js" */
/** @typedef {Total & {name: string}} Trunk */

const shownTrunks = 6;

/** @param {Totals} totals */
const trunksOf = ({ trunks }) => Object.entries(trunks).map(([name, total]) => ({ name, ...total }));

/**
 * The column that links to a trunk's calls.
 * @param {Record<string, string>} filter
 * @returns {import("../widgets.js").Column<Trunk>}
 */
const named = (filter) => ({
  title: "Trunk",
  cell: ({ name }) => {
    const href = link("search", { ...filter, trunk: name });
    return el("a", { href, "data-key": `${Object.keys(filter)} ${name}` }, clipped(name));
  },
});

/**
 * Lists this node's demoted trunks and dead targets, if it has any.
 * @param {Status} status
 */
export function troubledTrunks({ trunks }) {
  const title = "Trunks in trouble";
  const troubles = trunks.flatMap(({ name, demoted: d, targets }) => [
    ...(d ? [{ name, text: `Demoted since ${dateTime(d.since)} UTC: ${d.metric} was ${d.value}, under ${d.threshold}` }] : []),
    ...targets.filter((t) => !t.up).map((t) => ({ name, text: `${t.address} is down: ${t.fault}` })),
  ]);
  return troubles.length > 0 && card(title, "on this node, now", table(title, [
    { title: "Trunk", cell: (t) => clipped(t.name) },
    { title: "Trouble", cell: (t) => el("p.wrapped", {}, t.text) },
  ], troubles));
}

/**
 * Lists this node's registrations with providers, if it has any.
 * @param {Status} status
 */
export function registrations({ trunks }) {
  const title = "Registrations";
  const rows = trunks.flatMap(({ name, registration: r }) => (r ? [{ name, ...r }] : []));
  return rows.length > 0 && card(title, "on this node, now", table(title, [
    { title: "Trunk", cell: (r) => clipped(r.name) },
    { title: "State", cell: (r) => r.state },
    { title: "Detail", cell: (r) => el("p.wrapped", {}, [
      r.expires_at && `At ${r.target} until ${dateTime(r.expires_at)} UTC.`,
      r.detail,
      r.retry_at && `Next try at ${dateTime(r.retry_at)} UTC.`,
    ].filter(Boolean).join(" ")) },
  ], rows));
}

/** @param {Totals} totals */
export function worstTrunks(totals) {
  const title = "Worst trunks";
  const trunks = trunksOf(totals);
  if (trunks.length === 0) return card(title, null, empty("No calls in this period", "Choose a longer period, or place a call."));
  const worst = trunks.sort((a, b) => b.bad / b.calls - a.bad / a.calls || (a.mean_mos ?? 5) - (b.mean_mos ?? 5)).slice(0, shownTrunks);
  return card(title, "by the share of calls whose verdict blames them", table(title, [
    named({ since: totals.since }),
    { title: "Calls", number: true, cell: (t) => count(t.calls) },
    { title: "Answered", number: true, cell: (t) => percent(share(t.answered, t.calls)) },
    { title: "Blamed", number: true, cell: (t) => percent(share(t.bad, t.calls)) },
    { title: "Mean MOS", number: true, cell: (t) => score(t.mean_mos) },
  ], worst));
}

/** @param {Totals} totals */
export function violations(totals) {
  const title = "Policy violations";
  const broken = trunksOf(totals).filter((t) => t.violating > 0).sort((a, b) => b.violating - a.violating);
  if (broken.length === 0) return card(title, null, empty("None in this period", "No peer sent XR that its trunk forbids, or left out XR that it requires."));
  return card(title, null, table(title, [
    named({ since: totals.since, violations: "true" }),
    { title: "Violations", number: true, cell: (t) => count(t.violations) },
    { title: "Calls", number: true, cell: (t) => count(t.violating) },
    { title: "Share of its calls", number: true, cell: (t) => percent(share(t.violating, t.calls)) },
  ], broken.slice(0, shownTrunks)));
}
