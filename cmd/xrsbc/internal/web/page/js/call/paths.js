// The caller, the SBC and the callee, and the four paths that audio takes between them.

import { el } from "../dom.js";
import { capital, fixed, ms, percent, share, words } from "../format.js";
import { badge, grade } from "../grade.js";
import { audioOn, harmGrade, harms } from "./findings.js";

/** @import { Call, Role, Stream } from "../types.js" */

/**
 * What a path is called when its score says nothing of its fault.
 * @type {Record<string, string>}
 */
const labels = { no_media: "No audio", silence: "Only silence", distortion: "Distorted", sbc_drop: "SBC drop" };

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
  const slow = harms(call).find((f) => f.cause === "delay" && f.leg === role);
  back.classList.add("back");
  const text = `round trip ${ms(rtt)}`;
  return el("div.leg", {}, forth, slow ? el("p.slow", {}, badge(harmGrade(call, slow), `Slow: ${text}`)) : el("p.round-trip", {}, text), back);
}

/**
 * @param {Call} call
 * @param {Role} role the leg
 * @param {"inbound" | "outbound"} direction
 */
function path(call, role, direction) {
  const inbound = direction === "inbound";
  const { stream, figures } = audioOn(call, role, direction);
  const jitter = inbound ? stream?.measured.jitter_ms?.mean : stream?.onward?.jitter_ms;
  const found = harms(call).filter((f) => f.leg === role && f.direction === direction);
  const causes = [...new Set(found.map((f) => f.cause))];
  const mos = figures?.mos_lq;
  const g = found.length > 0 ? harmGrade(call, found[0]) : grade(mos);

  const label = labels[causes[0]] ?? (mos == null ? capital(g) : `${capital(g)} ${fixed(mos, 2)}`);
  const unnamed = causes.slice(causes[0] in labels ? 1 : 0);
  const note = figures ? `loss ${percent(share(figures.packets_lost, figures.packets_expected))} · jitter ${ms(jitter)}` : whyUnknown(stream, role, inbound);

  return el(`div.path.${g}`, { role: "group", "aria-label": inbound ? `${capital(role)} to SBC` : `SBC to ${role}` },
    badge(g, label), el("div.arrow"), el("p", {}, note),
    unnamed.length > 0 && el("p.causes", {}, capital(unnamed.map(words).join(", "))));
}

/**
 * @param {Stream | undefined} stream
 * @param {Role} role
 * @param {boolean} inbound
 */
function whyUnknown(stream, role, inbound) {
  if (!stream) return inbound ? "no packets arrived" : "nothing was sent";
  return stream.reported?.rr ? `the ${role}’s reports were not used` : `no reports from the ${role}`;
}
