// How a call was routed: its numbers, and each INVITE that was sent on.

import { el } from "../dom.js";
import { count } from "../format.js";
import { card, code, facts, table } from "../widgets.js";

/** @import { Call } from "../types.js" */

/** @param {number} n */
const wholeMS = (n) => `${count(n)}\u00a0ms`;

/** @param {Call} call */
export function setup({ dialled, routed, asserted, post_dial_delay_ms: delay, attempts, end }) {
  const known = facts([
    ["Cause of the end", end.detail],
    ["Q.850 cause", end.q850_cause !== null && String(end.q850_cause)],
    ["Dialled", code(dialled)],
    ["Routed as", code(routed)],
    ["Asserted caller", code(asserted)],
    ["Post-dial delay", delay !== null && wholeMS(delay)],
  ]);
  const tried = attempts?.length ? table("Attempts", [
    { title: "Trunk", cell: (a) => a.trunk },
    { title: "Target", cell: (a) => code(a.target) },
    { title: "Status", number: true, cell: (a) => a.sip_status !== null && String(a.sip_status) },
    { title: "Took", number: true, cell: (a) => wholeMS(a.duration_ms) },
    { title: "Why it failed", cell: (a) => a.detail && el("p.wrapped", {}, a.detail) },
  ], attempts) : null;
  return (known.childElementCount > 0 || tried) && card("Signalling", null, known, tried);
}
