// Groups of values under the names that the record gives them.

import { el } from "../dom.js";
import { facts, muted } from "../widgets.js";

/** @import { Claims } from "../types.js" */

/**
 * @param {string} kind
 * @param {Claims | null} groups
 */
export const everyValue = (kind, groups) =>
  Object.entries(groups ?? {}).flatMap(([name, values]) => [el("h3", {}, `${kind}: ${name}`), facts(flatten(values))]);

/**
 * @param {object | null} values
 * @param {string} [prefix] the names of the groups that hold them
 * @returns {[string, Node | string][]}
 */
function flatten(values, prefix = "") {
  return Object.entries(values ?? {}).flatMap(([name, value]) => {
    if (value !== null && typeof value === "object") return flatten(value, `${prefix}${name}.`);
    return [[prefix + name, value === null ? muted("unknown") : String(value)]];
  });
}
