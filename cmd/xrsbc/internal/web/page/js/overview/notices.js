// What is wrong with the node itself.

import { el } from "../dom.js";

/** @import { Status } from "../types.js" */

/**
 * @param {string} title
 * @param {string | null} cause
 */
const notice = (title, cause) => el("p.notice", { role: "alert" }, el("strong", {}, title), ` ${cause}.`);

/** @param {Status} status */
export function notices({ ha }) {
  return [
    ha && !ha.protected && notice("Calls are unprotected:", ha.cause),
    ha?.role === "standby" && el("p.muted", { role: "note" }, `This node stands by, with copies of ${ha.copies} calls.`),
  ];
}
