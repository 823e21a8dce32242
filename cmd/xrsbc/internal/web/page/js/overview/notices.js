// The state of the node itself.

import { el } from "../dom.js";

/** @import { MediaStatus, Status } from "../types.js" */

/**
 * @param {string} title
 * @param {string | null} cause
 */
const notice = (title, cause) => el("p.notice", { role: "alert" }, el("strong", {}, title), ` ${cause}.`);

/** @param {Status} status */
export function notices({ store, redis, ha, media }) {
  return [
    !store.healthy && notice("The store is unhealthy:", store.cause),
    store.damaged_files.length > 0 && notice("A damaged database was set aside, and records may be missing:", store.damaged_files.join(", ")),
    redis?.held_by && notice("Records wait for a consumer group to read its stream:", redis.held_by.join(", ")),
    ha && !ha.protected && notice("Calls are unprotected:", ha.cause),
    ha?.role === "standby" && el("p.muted", { role: "note" }, `This node stands by, with copies of ${ha.copies} calls.`),
    ...(media ? mediaPath(media) : []),
  ];
}

/** @param {MediaStatus} media */
function mediaPath({ forwarder, reason, interfaces, kernel_flows, userspace_flows, detours }) {
  const summary = forwarder === "kernel"
    ? `Media flows: ${kernel_flows} in the kernel, on ${interfaces.join(", ") || "no interface yet"}; ${userspace_flows} through sockets.`
    : `All media goes through sockets: ${reason}.`;
  return [
    ...detours.filter((d) => !d.by_design)
      .map((d) => notice(`${d.flows} media ${d.flows === 1 ? "flow is" : "flows are"} not in the kernel:`, d.cause)),
    el("p.muted", { role: "note", "aria-label": "Media path" },
      summary, ...detours.filter((d) => d.by_design).map((d) => ` For ${d.flows}, ${d.cause}.`)),
  ];
}
