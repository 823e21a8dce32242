// Every node's health, and how many calls it carries.

import { request } from "./api.js";
import { el } from "./dom.js";
import { capital, count } from "./format.js";
import { badge } from "./grade.js";
import { panel } from "./panel.js";
import { ofNode, troubleCard } from "./trouble.js";
import { card, clipped, table } from "./widgets.js";
import { dateTime, zone } from "./zone.js";

/** @import { Fleet, Health, View, Visit } from "./types.js" */

const refreshMS = 5000;

/**
 * @param {Visit} visit
 * @returns {View}
 */
export const nodes = ({ signal }) => ({
  title: "Nodes",
  content: [el("h1", {}, "Nodes"), panel({ signal, everyMS: refreshMS, load: () => request("nodes"), show })],
});

/** @param {Health[]} nodes */
export const liveCalls = (nodes) => nodes.reduce((sum, n) => sum + (n.live_calls ?? 0), 0);

/** @param {Health[]} nodes */
export const nodesUp = (nodes) => `${nodes.filter((n) => n.state === "up").length} of ${nodes.length}`;

/** @param {Fleet} fleet */
const show = ({ nodes, cause }) => [
  cause && el("p.notice.poor", { role: "alert" }, cause),
  card("Nodes", `${nodesUp(nodes)} up · live calls: ${count(liveCalls(nodes))}`, table("Nodes", [
    { title: "Node", cell: (n) => clipped(n.name) },
    { title: "Health", cell: health },
    { title: "Live calls", number: true, cell: (n) => n.live_calls !== null && count(n.live_calls) },
    { title: "Role", cell: (n) => capital(n.role) },
    { title: "Version", cell: (n) => clipped(n.version) },
    { title: `Last heard (${zone()})`, cell: (n) => dateTime(n.seen_at) },
  ], nodes)),
  ...nodes.map((n) => ofNode(n).length > 0 && troubleCard(ofNode(n), `Trouble on ${n.name}`)),
];

/** @param {Health} node */
function health({ state, role, ready, troubles }) {
  if (state !== "up") return badge(state === "silent" ? "poor" : "unknown", capital(state));
  if (troubles.length > 0) return badge("fair", "In trouble");
  return ready || role === "standby" ? badge("good", "Well") : badge("fair", "Takes no calls");
}
