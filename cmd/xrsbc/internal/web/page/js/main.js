// Shows the view that the address names, under the page's header.

import { request } from "./api.js";
import { endedCall, liveCall } from "./call/view.js";
import { el, fill } from "./dom.js";
import { nodes } from "./nodes.js";
import { overview } from "./overview/view.js";
import { failure } from "./panel.js";
import { report } from "./report.js";
import { current, link } from "./route.js";
import { search } from "./search.js";
import { signIn } from "./signin.js";
import { trunkList } from "./trunk/list.js";
import { trunkPage } from "./trunk/view.js";
import { choices, empty, muted } from "./widgets.js";
import { destinations } from "./worst.js";
import { switchZone, zone } from "./zone.js";

/** @import { Status, View, Visit } from "./types.js" */

/** @type {Map<string, (visit: Visit) => View>} */
const views = new Map([
  ["", overview], ["search", search], ["calls", endedCall], ["live", liveCall], ["destinations", destinations], ["report", report], ["nodes", nodes],
  ["trunks", (visit) => (visit.route.id ? trunkPage(visit) : trunkList(visit))],
]);

const menu = [["", "Overview"], ["trunks", "Trunks"], ["destinations", "Destinations"], ["report", "Report"], ["nodes", "Nodes"], ["search", "Search"]];
/** The views that keep the chosen period from one to another. */
const periodic = ["", "trunks", "destinations"];

const [nav, node, main] = ["nav", ".node", "main"].map((name) => /** @type {HTMLElement} */ (document.querySelector(name)));

let visit = new AbortController();
/** @type {Status | undefined} */
let status;

function leave() {
  visit.abort();
  visit = new AbortController();
  return visit.signal;
}

async function show() {
  const signal = leave();
  const route = current();
  const { since = "", until = "" } = periodic.includes(route.view) ? route.query : {};
  fill(nav, ...menu.map(([view, text]) =>
    el("a", { href: link(view, periodic.includes(view) ? { since, until } : {}), "aria-current": view === route.view && "page", "data-key": text }, text)));
  try {
    status ??= /** @type {Status} */ (await request("status"));
  } catch (error) {
    if (!signal.aborted) fill(main, failure(/** @type {Error} */ (error), show));
    return;
  }
  if (signal.aborted) return;

  const source = route.query.source ?? status.source;
  const { title, content } = (views.get(route.view) ?? notFound)({ route, source, signal });
  document.title = `${title} · ${status.node} · xrsbc`;
  fill(node, status.redis && sources(route, source), zoneButton(), muted(status.node));
  const focused = main.contains(document.activeElement);
  fill(main, ...content);
  if (focused && !main.contains(document.activeElement)) {
    main.focus({ preventScroll: true });
    scrollTo(0, 0);
  }
}

/**
 * @param {Visit["route"]} route
 * @param {string} chosen
 */
function sources({ path, query }, chosen) {
  return choices("Records", [["local", "This node"], ["redis", "All nodes"]].map(([source, text]) => ({
    text,
    href: link(path, { ...query, source, cursor: "" }),
    current: source === chosen,
  })));
}

function zoneButton() {
  function click() {
    switchZone();
    show();
  }
  return el("button", { click, title: "Change between UTC and this browser’s time zone", "data-key": "zone" }, zone());
}

/** @returns {View} */
function notFound() {
  return { title: "Not found", content: [empty("There is no such page", el("a", { href: link("") }, "Go to the overview"), ".")] };
}

addEventListener("hashchange", show);
addEventListener("unauthorised", () => {
  leave();
  fill(main, signIn(show));
  main.querySelector("input")?.focus();
});
show();
