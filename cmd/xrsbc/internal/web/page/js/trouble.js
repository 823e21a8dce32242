// What is wrong now, on any node or trunk, as one list.

import { request } from "./api.js";
import { el } from "./dom.js";
import { count } from "./format.js";
import { mark } from "./grade.js";
import { link, trunkLink } from "./route.js";
import { card } from "./widgets.js";
import { zoned } from "./zone.js";

/** @import { Fleet, Health, Report, Row } from "./types.js" */

/**
 * @typedef {object} Trouble
 * @property {string} kind
 * @property {string | null} [trunk]
 * @property {string} detail
 * @property {string[]} [nodes] those that have it, if there are several to tell apart
 */

/** @type {Record<string, string>} */
const titles = {
  calls: "Calls fail",
  silent: "Node silent",
  trunk_down: "Trunk down",
  unregistered: "Registration",
  store: "Store",
  unprotected: "Pair",
  demoted: "Demoted",
  target_down: "Target down",
  redis: "Redis",
  media_path: "Media path",
  unknown: "Not checked",
};

/** A network is failing if it completes under this share of the recent calls, and failed a few. The alert waits for more calls. */
const failing = { minutes: 15, percent: 80, calls: 3 };

/**
 * Returns every node's troubles, whichever records are shown, the gravest first.
 * @param {string} source of the calls that show a failing network
 * @returns {Promise<{nodes: number, troubles: Trouble[]}>}
 */
export async function loadTrouble(source) {
  /** @type {[Fleet, Trouble[]]} */
  const [{ nodes, cause }, calls] = await Promise.all([
    request("nodes"),
    request("report", { by: "trunk", since: `${failing.minutes}m`, source })
      .then(ofCalls, (error) => [{ kind: "unknown", detail: `Whether calls get through is unknown: ${error.message}` }]),
  ]);
  // A fault that many nodes see is listed once.
  /** @type {Map<string, Trouble>} */
  const seen = new Map();
  for (const node of nodes) {
    for (const trouble of ofNode(node)) {
      const named = nodes.length > 1 && node.state === "up";
      seen.set(trouble.detail, { ...trouble, nodes: named ? [...(seen.get(trouble.detail)?.nodes ?? []), node.name] : [] });
    }
  }
  const unread = cause ? [{ kind: "unknown", detail: cause }] : [];
  const order = Object.keys(titles);
  return {
    nodes: nodes.filter((n) => n.state === "up").length,
    troubles: [...calls, ...seen.values(), ...unread].sort((a, b) => order.indexOf(a.kind) - order.indexOf(b.kind)),
  };
}

/**
 * @param {Report} report
 * @returns {Trouble[]}
 */
function ofCalls({ total, rows }) {
  /** @param {Row} row */
  const fails = (row) => row.not_completed >= failing.calls && (row.completion_percent ?? 100) < failing.percent;
  /** @param {Row} row */
  const many = (row) => `${count(row.not_completed)} of ${count(row.completed + row.not_completed)} calls in the last ${failing.minutes} minutes`;
  return [
    // Calls that the SBC itself refuses count against no trunk, so only the total shows them.
    ...[total].filter(fails).map((row) => ({ kind: "calls", detail: `${many(row)} did not get through.` })),
    ...rows.filter(fails).map((row) => ({ kind: "calls", trunk: row.key, detail: `Trunk ${row.key} failed to complete ${many(row)}.` })),
  ];
}

/**
 * @param {Health} node
 * @returns {Trouble[]}
 */
export function ofNode({ name, state, seen_at, troubles, troubles_omitted }) {
  // What a silent node last said may no longer hold.
  if (state === "silent") return [{ kind: "silent", detail: `Node ${name} was last heard at ${zoned(seen_at)}. It has died, or lost Redis.` }];
  return [...troubles, ...(troubles_omitted > 0 ? [{ kind: "unknown", detail: `Node ${name} lists ${count(troubles_omitted)} more on its own page.` }] : [])];
}

/**
 * Returns the address to look at next, if there is one.
 * @param {Trouble} trouble
 */
function lead({ kind, trunk }) {
  if (trunk) return trunkLink(trunk);
  return kind === "calls" ? link("search", { since: `${failing.minutes}m` }) : kind === "silent" && link("nodes");
}

/**
 * @param {Trouble[]} troubles
 * @param {string} [title]
 */
export function troubleCard(troubles, title = "Trouble") {
  const element = card(title, "now", el("dl.troubles.poor", { role: "alert" }, ...troubles.flatMap((trouble) => {
    const { kind, detail, nodes = [] } = trouble;
    const [name, href] = [titles[kind] ?? kind, lead(trouble)];
    return [
      el("dt", {}, mark("poor"), href ? el("a", { href, "data-key": detail }, name) : name),
      el("dd", {}, detail, nodes.length > 0 && el("span.muted", {}, ` On ${nodes.join(", ")}.`)),
    ];
  })));
  element.classList.add("alarm");
  return element;
}
