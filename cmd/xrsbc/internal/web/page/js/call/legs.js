// For each leg, what became of its extended reports, and who was at its far end.

import { el } from "../dom.js";
import { capital, fixed, ms } from "../format.js";
import { badge } from "../grade.js";
import { link } from "../route.js";
import { card, code, facts, folded, muted } from "../widgets.js";
import { everyValue } from "./values.js";

/** @import { Call, Leg, Violation } from "../types.js" */

/** @param {Call} call */
export const legs = (call) => el("div.columns.legs", {}, ...call.legs.map(leg));

/** @param {Leg} leg */
function leg({ role, trunk, xr, signalling, media, user_agent, call_id, rtt_ms: rtt, vq_report }) {
  return card(`${capital(role)}’s leg`, trunk && el("a", { href: link("search", { trunk }), "data-key": `${role} trunk` }, `Calls on ${trunk}`),
    facts([
      ["XR requested", tokens(xr.requested)],
      ["XR received", tokens(xr.received)],
      ["XR injected", tokens(xr.injected)],
      ["XR removed", tokens(xr.stripped)],
      ["Not injected", xr.not_injected],
      ["Violations", xr.violations.length > 0 && el("div", {}, ...xr.violations.map(violation))],
    ]),
    facts([
      ["SIP peer", signalling && `${signalling.remote} over ${signalling.transport.toUpperCase()}`],
      ["User agent", user_agent],
      ["Media", media.length > 0 && el("div", {}, ...media.map(line))],
      ["Refused", media.some((m) => m.refused) && el("div", {}, ...media.map(refusal))],
      ["Round trip", rtt ? `${ms(rtt.mean)} (${fixed(rtt.min, 1)} to ${fixed(rtt.max, 1)})` : muted("unknown")],
      ["Call-ID", code(call_id)],
    ]),
    vq_report && folded("The peer’s own RFC 6035 report", `${role} report`, ...everyValue("Reported", vq_report)));
}

/** @param {string[]} names */
const tokens = (names) => (names.length ? el("div.tokens", {}, ...names.map((name) => el("code.token", {}, name))) : muted("none"));

/** @param {Violation} v */
const violation = (v) =>
  el("p", {}, badge(v.enforced ? "poor" : "fair", v.enforced ? "Enforced" : "Monitored"), " ",
    code(v.token), ` broke the ${v.rule} rule in ${v.in.toUpperCase()}${v.count > 1 ? `, ${v.count} times` : ""}`);

/**
 * @param {string} protocol
 * @param {Leg["media"][0]["ice"]} s
 */
const setup = (protocol, s) =>
  s && `${protocol} ${s.state}${s.cause ? `, ${s.failures > 1 ? `${s.failures} failures, the latest` : "1 failure"}: ${s.cause}` : ""}`;

/** @param {Leg["media"][0]} m */
const refusal = ({ refused }) =>
  refused ? el("p", {}, `${refused.packets} packets from ${refused.from} while the peer sent none; ${refused.remedy}`) : "";

/** @param {Leg["media"][0]} m */
function line(m) {
  const notes = [
    m.signalled && m.signalled !== m.remote && `SDP gave ${m.signalled}`,
    m.encryption && (m.encryption === "none" ? "not encrypted" : `encrypted: ${m.encryption}`),
    setup("ICE", m.ice),
    setup("DTLS", m.dtls),
  ].filter(Boolean);
  return el("p", {}, m.remote ? `${m.media} from ${m.remote} ` : `${m.media}, no packets `, notes.length > 0 && muted(`(${notes.join("; ")})`));
}
