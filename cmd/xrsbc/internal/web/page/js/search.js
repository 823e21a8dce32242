// The search view: a form of the API's filters, the live calls that match, and a page of the ended ones.

import { request } from "./api.js";
import * as columns from "./columns.js";
import { el } from "./dom.js";
import { filters } from "./filters.js";
import { downloads, form } from "./form.js";
import { live } from "./live.js";
import { panel } from "./panel.js";
import { link } from "./route.js";
import { card, empty, table } from "./widgets.js";

/** @import { Call, View, Visit } from "./types.js" */

const refreshMS = 5000;
/** How many live calls go above the ended ones, unless the address asks for more. */
const shownLive = 10;

/**
 * @param {Visit} visit
 * @returns {View}
 */
export function search({ route, source, signal }) {
  const { live: most, ...query } = route.query;
  const chosen = Object.fromEntries(filters.flatMap(({ name }) => (query[name] ? [[name, query[name]]] : [])));
  return {
    title: "Search",
    content: [
      el("h1", {}, "Search"),
      form("search", filters, query,
        el("a.button", { href: link("search"), "data-key": "clear" }, "Clear"),
        el("button.primary", { "data-key": "search" }, "Search")),
      !query.cursor && live({ signal, filters: chosen, most: Number(most) || shownLive, everyMS: most ? undefined : refreshMS }),
      panel({ signal, load: () => request("calls", query), show: (page) => [results(page, query, { ...chosen, source })] }),
    ],
  };
}

/**
 * @param {{calls: Call[], next_cursor: string | null}} page
 * @param {Record<string, string>} query
 * @param {Record<string, string>} everyPage the same, with no page chosen
 */
function results({ calls, next_cursor }, query, everyPage) {
  const pager = (next_cursor || query.cursor) && el("div.actions", {},
    query.cursor && el("a.button", { href: link("search", { ...query, cursor: "" }) }, "Newest"),
    next_cursor && el("a.button", { href: link("search", { ...query, cursor: next_cursor }) }, "Older"));
  if (calls.length === 0) return el("div.card", { role: "status" }, nothingFound(query, Boolean(next_cursor)), pager);

  const nodes = new Set(calls.map((c) => c.node));
  const shown = [...columns.identity("calls"), ...columns.quality, columns.ending, ...(nodes.size > 1 ? [columns.node] : [])];
  const summary = el("span", { role: "status" }, `${calls.length} ${next_cursor || query.cursor ? "on this page" : "found"}, latest first`);
  const csv = downloads([{ text: "Save as CSV", path: "calls", query: { ...everyPage, format: "csv" }, name: "xrsbc-calls.csv" }]);
  return card("Calls", el("div.heading", {}, summary, csv), el("div.stack.calls", {}, table("Calls", shown, calls), pager));
}

/**
 * @param {Record<string, string>} query
 * @param {boolean} more
 */
function nothingFound(query, more) {
  if (more) return empty("No calls match so far", "There are older records to search.");
  if (Object.keys(query).every((name) => name === "source")) return empty("No calls yet", "A call is listed here as soon as it ends.");
  return empty("No ended calls match", "Try a wider time range or fewer filters, or ", el("a", { href: link("search") }, "show every call"), ".");
}
