// What this node is doing that is no trouble, but worth knowing.

import { el } from "../dom.js";
import { count } from "../format.js";

/** @import { MediaStatus, Status } from "../types.js" */

/** @param {Status} status */
export const nodeNotes = ({ redis, ha, media }) =>
  el("p.muted", { role: "note", "aria-label": "This node" }, [
    ha?.role === "standby" && `This node stands by, with copies of ${count(ha.copies)} calls.`,
    ...(media ? mediaPath(media) : []),
    redis && `Records yet to be published to Redis: ${count(redis.backlog)}.`,
  ].filter(Boolean).join(" "));

/** @param {MediaStatus} media */
const mediaPath = ({ forwarder, reason, interfaces, kernel_flows, userspace_flows, detours }) => [
  forwarder === "kernel"
    ? `Media flows: ${kernel_flows} in the kernel, on ${interfaces.join(", ") || "no interface yet"}; ${userspace_flows} through sockets.`
    : `All media goes through sockets: ${reason}.`,
  ...detours.filter((d) => d.by_design).map((d) => `For ${d.flows}, ${d.cause}.`),
];
