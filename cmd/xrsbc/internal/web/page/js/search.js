// The search view: a form of the API's filters, and a page of the calls that match.

import { request } from "./api.js";
import * as columns from "./columns.js";
import { el } from "./dom.js";
import { capital, words } from "./format.js";
import { panel } from "./panel.js";
import { link } from "./route.js";
import { card, empty, field, table } from "./widgets.js";

/** @import { Call, View, Visit } from "./types.js" */

/** @typedef {{name: string, title: string, control: "text" | "score" | "select" | "tick", hint?: string, choices?: string[]}} Filter */

/** @type {Filter[]} */
const filters = [
  // Made from store.Filters by go generate
  { name: "number", title: "Number", control: "text", hint: "Start of any number" },
  { name: "call_id", title: "Call-ID", control: "text", hint: "Of either leg" },
  { name: "trunk", title: "Trunk", control: "text", hint: "Of either leg" },
  { name: "blamed", title: "Blamed trunk", control: "text", hint: "Named by the verdict" },
  { name: "address", title: "Media address", control: "text", hint: "IP address of either peer" },
  { name: "verdict", title: "Verdict", control: "select", choices: ["good", "bad", "loss", "burst_loss", "jitter", "delay", "no_media", "silence", "distortion", "sbc_drop"] },
  { name: "reason", title: "End", control: "select", choices: ["bye", "cancel", "rejected", "policy", "timeout", "media_timeout", "shutdown", "recovered", "operator", "fault", "unanswered"] },
  { name: "since", title: "Since (UTC)", control: "text", hint: "2h, 7d or a date" },
  { name: "until", title: "Until (UTC)", control: "text", hint: "YYYY-MM-DD hh:mm" },
  { name: "min_mos", title: "MOS from", control: "score" },
  { name: "max_mos", title: "MOS to", control: "score" },
  { name: "violations", title: "Broke a policy", control: "tick" },
  // End of what is made
];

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
  return el("form.card.filters", { role: "search", submit },
    ...filters.filter((f) => f.control !== "tick").map((f) => field(f.title, control(f, query[f.name]))),
    el("div.actions", {},
      ...filters.filter((f) => f.control === "tick").map((f) => el("label.tick", {}, control(f, query[f.name]), f.title)),
      el("a.button", { href: link("search"), "data-key": "clear" }, "Clear"),
      el("button.primary", { "data-key": "search" }, "Search")));
}

/**
 * @param {Filter} filter
 * @param {string | undefined} value
 */
function control({ name, control, hint, choices = [] }, value) {
  const named = { name, "data-key": name };
  if (control === "tick") return el("input", { ...named, type: "checkbox", value: "true", checked: value === "true" });
  if (control === "select") {
    return el("select", named, ...["", ...choices].map((choice) =>
      el("option", { value: choice, selected: choice === value }, choice === "bad" ? "Any fault" : capital(words(choice || "all")))));
  }
  const kind = control === "score" ? { type: "number", min: "1", max: "5", step: "any" } : { placeholder: hint };
  return el("input", { ...named, value, autocomplete: "off", spellcheck: "false", ...kind });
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
