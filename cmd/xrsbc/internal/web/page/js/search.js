// The search view: a form of the API's filters, and a page of the calls that match.

import { request } from "./api.js";
import * as columns from "./columns.js";
import { el } from "./dom.js";
import { capital, words } from "./format.js";
import { panel } from "./panel.js";
import { link } from "./route.js";
import { card, empty, field, table } from "./widgets.js";

/** @import { Call, View, Visit } from "./types.js" */

const causes = ["loss", "burst_loss", "jitter", "delay", "no_media", "silence", "distortion", "sbc_drop"];
const reasons = ["bye", "cancel", "rejected", "policy", "timeout", "media_timeout", "shutdown", "recovered", "operator", "fault", "unanswered"];

/**
 * @param {Visit} visit
 * @returns {View}
 */
export function search({ route: { query }, signal }) {
  return {
    title: "Search",
    content: [
      el("h1", {}, "Search"),
      form(query),
      panel({ signal, load: () => request("calls", query), show: (page) => [results(page, query)] }),
    ],
  };
}

/** @param {Record<string, string>} query */
function form(query) {
  /** @type {(name: string, attributes: Record<string, string>) => HTMLElement} */
  const input = (name, attributes) =>
    el("input", { name, "data-key": name, value: query[name], autocomplete: "off", spellcheck: "false", ...attributes });
  /** @type {(name: string) => HTMLElement} */
  const mos = (name) => input(name, { type: "number", min: "1", max: "5", step: "any" });
  /** @type {(name: string, options: string[][]) => HTMLElement} */
  const select = (name, options) =>
    el("select", { name, "data-key": name },
      ...[["", "All"], ...options].map(([value, text = capital(words(value))]) => el("option", { value, selected: value === query[name] }, text)));

  return el("form.card.filters", { role: "search", submit },
    field("Number", input("number", { placeholder: "Start of either number" })),
    field("Call-ID", input("call_id", { placeholder: "Of either leg" })),
    field("Trunk", input("trunk", { placeholder: "Of either leg" })),
    field("Verdict", select("verdict", [["good", "Good"], ["bad", "Any fault"], ...causes.map((c) => [c])])),
    field("End", select("reason", reasons.map((r) => [r]))),
    field("Since (UTC)", input("since", { placeholder: "2h, 7d or a date" })),
    field("Until (UTC)", input("until", { placeholder: "YYYY-MM-DD hh:mm" })),
    field("MOS from", mos("min_mos")),
    field("MOS to", mos("max_mos")),
    el("div.actions", {},
      el("label.tick", {}, el("input", { type: "checkbox", name: "violations", value: "true", "data-key": "violations", checked: query.violations === "true" }), "Broke a policy"),
      el("a.button", { href: link("search"), "data-key": "clear" }, "Clear"),
      el("button.primary", { "data-key": "search" }, "Search")));
}

/** @param {SubmitEvent & {target: HTMLFormElement}} event */
function submit(event) {
  event.preventDefault();
  const query = Object.fromEntries([...new FormData(event.target)].map(([name, value]) => [name, String(value).trim()]));
  const target = link("search", query);
  if (target === location.hash) dispatchEvent(new Event("hashchange"));
  else location.hash = target;
}

/**
 * @param {{calls: Call[], next_cursor: string | null}} page
 * @param {Record<string, string>} query
 */
function results({ calls, next_cursor }, query) {
  const pager = (next_cursor || query.cursor) && el("div.actions", {},
    query.cursor && el("a.button", { href: link("search", { ...query, cursor: "" }) }, "Newest"),
    next_cursor && el("a.button", { href: link("search", { ...query, cursor: next_cursor }) }, "Older"));
  if (calls.length === 0) return el("div.card", { role: "status" }, nothingFound(query, Boolean(next_cursor)), pager);

  const nodes = new Set(calls.map((c) => c.node));
  const shown = [...columns.identity("calls"), ...columns.quality, columns.ending, ...(nodes.size > 1 ? [columns.node] : [])];
  const summary = el("span", { role: "status" }, `${calls.length} ${next_cursor || query.cursor ? "on this page" : "found"}, latest first`);
  return card("Calls", summary, el("div.stack.calls", {}, table("Calls", shown, calls), pager));
}

/**
 * @param {Record<string, string>} query
 * @param {boolean} more
 */
function nothingFound(query, more) {
  if (more) return empty("No calls match so far", "There are older records to search.");
  if (Object.keys(query).every((name) => name === "source")) return empty("No calls yet", "A call is listed here as soon as it ends.");
  return empty("No calls match", "Try a wider time range or fewer filters, or ", el("a", { href: link("search") }, "show every call"), ".");
}
