// The parts that every view is made of.

import { el, visible } from "./dom.js";

/** @import { Child } from "./dom.js" */

/**
 * @param {string} title
 * @param {Child} aside shown opposite the title
 * @param {...Child} content
 */
export const card = (title, aside, ...content) =>
  el("section.card", { "aria-label": title },
    el("div.heading", {}, el("h2", {}, title), aside && el("div.muted.small", {}, aside)),
    ...content);

/**
 * @template Row
 * @typedef {{title: string, cell: (row: Row) => Child, number?: boolean}} Column
 */

/**
 * @template Row
 * @param {string} label
 * @param {Column<Row>[]} columns
 * @param {Row[]} rows
 */
export function table(label, columns, rows) {
  /** @param {Column<Row>} column */
  const style = (column) => (column.number ? ".number" : "");
  return el("div.scroll", { "data-key": label },
    el("table", { "aria-label": label },
      el("thead", {}, el("tr", {}, ...columns.map((c) => el(`th${style(c)}`, { scope: "col" }, c.title)))),
      el("tbody", {}, ...rows.map((row) => el("tr", {}, ...columns.map((c) => el(`td${style(c)}`, {}, c.cell(row) || muted("–"))))))));
}

/**
 * Lists names and values, leaving out those that have no value.
 * @param {[string, Child][]} pairs
 */
export const facts = (pairs) =>
  el("dl.facts", {}, ...pairs.flatMap(([name, value]) => (value ? [el("dt", {}, name), el("dd", {}, value)] : [])));

/**
 * @param {string} summary
 * @param {string} key tells it from others on the page
 * @param {...Child} content
 */
export const folded = (summary, key, ...content) => el("details", {}, el("summary", { "data-key": key }, summary), ...content);

/**
 * A row of links, of which one is current.
 * @param {string} label
 * @param {{text: string, href: string, current: boolean}[]} options
 */
export const choices = (label, options) =>
  el("div.choices", { role: "group", "aria-label": label },
    ...options.map((o) => el("a", { href: o.href, "aria-current": o.current && "true", "data-key": o.text }, o.text)));

/** @param {string} text */
export const muted = (text) => el("span.muted", {}, text);

/** @param {string | null} text */
export const code = (text) => text && el("code", {}, text);

/**
 * Cuts long text short, and shows the whole on hovering.
 * @param {string} text
 * @param {string} [whole]
 */
export const clipped = (text, whole = text) => el("span.clip", { title: visible(whole) }, text);

/**
 * @param {string} label
 * @param {HTMLElement} control
 */
export const field = (label, control) => el("label.field", {}, el("span", {}, label), control);

/**
 * Says why there is nothing to show.
 * @param {string} title
 * @param {...Child} advice
 */
export const empty = (title, ...advice) => el("div.state", {}, el("strong", {}, title), el("p", {}, ...advice));
