// The caller, the SBC and the callee, and the four paths that audio takes between them.

import { el } from "../dom.js";
import { capital, fixed, ms, percent, share } from "../format.js";
import { badge, blamed, callGrade, grade } from "../grade.js";

/** @import { Call, Role, Stream } from "../types.js" */

/** @param {Call} call */
export function paths(call) {
  const several = call.streams.filter((s) => s.media === "audio").length > 2;
  return el("div", {},
    el("div.paths", {},
      party(call, "caller"),
      leg(call, "caller", path(call, "caller", "inbound"), path(call, "caller", "outbound")),
      el("div.party.sbc", {}, el("h3", {}, "SBC"), el("p.muted", {}, call.node)),
      leg(call, "callee", path(call, "callee", "outbound"), path(call, "callee", "inbound")),
      party(call, "callee")),
    el("p.muted.small", {}, "Paths into the SBC are measured. Paths out of it are inferred from the receiver’s reports.",
      several && " Each shows its longest audio stream."));
}

/**
 * @param {Call} call
 * @param {Role} role
 */
function party(call, role) {
  const leg = call.legs.find((l) => l.role === role);
  return el("div.party", {},
    el("h3", {}, capital(role)),
    el("p", {}, leg ? leg.trunk : "not routed"),
    el("p.muted.small", {}, leg?.signalling?.remote));
}

/**
 * @param {Call} call
 * @param {Role} role
 * @param {HTMLElement} forth towards the callee
 * @param {HTMLElement} back
 */
function leg(call, role, forth, back) {
  const rtt = call.legs.find((l) => l.role === role)?.rtt_ms?.mean;
  const slow = call.verdict?.cause === "delay" && call.verdict.leg === role;
  back.classList.add("back");
  const text = `round trip ${ms(rtt)}`;
  return el("div.leg", {}, forth, slow ? el("p", {}, badge(callGrade(call), `Slow: ${text}`)) : el("p.round-trip", {}, text), back);
}

/**
 * @param {Call} call
 * @param {Role} role the leg
 * @param {"inbound" | "outbound"} direction
 */
function path({ streams, verdict }, role, direction) {
  const inbound = direction === "inbound";
  const stream = longest(streams.filter((s) => s.media === "audio" && (s.from === role) === inbound));
  const figures = inbound ? stream?.measured : stream?.onward;
  const jitter = inbound ? stream?.measured.jitter_ms?.mean : stream?.onward?.jitter_ms;
  const cause = verdict?.leg === role && verdict.direction === direction ? verdict.cause : null;
  const mos = figures?.mos_lq;
  const g = cause ? blamed(mos, cause) : grade(mos);

  let label = mos == null ? capital(g) : `${capital(g)} ${fixed(mos, 2)}`;
  if (cause === "no_media") label = "No audio";
  let note = stream ? `no reports from the ${role}` : "nothing was sent";
  if (figures) note = `loss ${percent(share(figures.packets_lost, figures.packets_expected))} · jitter ${ms(jitter)}`;

  return el(`div.path.${g}`, { role: "group", "aria-label": inbound ? `${capital(role)} to SBC` : `SBC to ${role}` },
    badge(g, label), el("div.arrow"), el("p", {}, note));
}

/** @param {Stream[]} streams */
const longest = (streams) => streams.toSorted((a, b) => b.measured.packets_expected - a.measured.packets_expected).at(0);
