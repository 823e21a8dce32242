// What is wrong with the node itself.

import { el } from "../dom.js";

/** @import { Status } from "../types.js" */

/**
 * @param {string} title
 * @param {string | null} cause
 */
const notice = (title, cause) => el("p.notice", { role: "alert" }, el("strong", {}, title), ` ${cause}.`);

/** @param {Status} status */
export function notices({ store, redis, ha }) {
  return [
    !store.healthy && notice("The store is unhealthy:", store.cause),
    store.damaged_files.length > 0 && notice("A damaged database was set aside, and records may be missing:", store.damaged_files.join(", ")),
    redis?.held_by && notice("Records wait for a consumer group to read its stream:", redis.held_by.join(", ")),
    ha && !ha.protected && notice("Calls are unprotected:", ha.cause),
    ha?.role === "standby" && el("p.muted", { role: "note" }, `This node stands by, with copies of ${ha.copies} calls.`),
  ];
}
