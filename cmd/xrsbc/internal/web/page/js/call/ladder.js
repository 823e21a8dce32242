// A call's SIP, as a ladder: the caller's leg on the left of the SBC, and the callee's on the right.

import { request, save } from "../api.js";
import { el, fill, visible } from "../dom.js";
import { count } from "../format.js";
import { card } from "../widgets.js";

/** @import { Call } from "../types.js" */

/**
 * @typedef {object} Message
 * @property {string} time
 * @property {"caller" | "callee"} leg
 * @property {"inbound" | "outbound"} direction
 * @property {string} transport
 * @property {string} from
 * @property {string} to
 * @property {string} start_line
 * @property {string} cseq
 * @property {string} text
 * @property {number} bytes_omitted
 * @property {number} omitted_before
 */

/** @typedef {{messages: Message[], rtcp_packets: number, notes: string[]}} Trace */

/**
 * Never fails, so that the rest of the call is still shown.
 * @param {string} id
 * @returns {Promise<Trace>}
 */
export const loadTrace = (id) =>
  request(`calls/${encodeURIComponent(id)}/sip`).catch((error) => ({ messages: [], rtcp_packets: 0, notes: [error.message] }));

/**
 * @param {Call} call
 * @param {Trace} trace
 */
export function ladder(call, { messages, rtcp_packets, notes }) {
  const problem = el("p.small.problem", { role: "alert" });
  return card("SIP", messages.length + rtcp_packets > 0 && captureLink(call.id, problem),
    problem,
    messages.length > 0 && el("div.ladder", {}, parties(call), ...rungs(messages)),
    ...notes.map((note) => el("p.muted.small", {}, note)));
}

/**
 * @param {string} id
 * @param {HTMLElement} problem where a failure is told
 */
function captureLink(id, problem) {
  const path = `calls/${encodeURIComponent(id)}/pcap`;
  /** @param {Event} event */
  function click(event) {
    event.preventDefault(); // A plain link would not carry the token.
    save(path, `${id}.pcap`).then(() => fill(problem), (error) => fill(problem, error.message));
  }
  return el("a", { href: `api/v1/${path}`, download: `${id}.pcap`, click, "data-key": "pcap" }, "Save pcap");
}

/** @param {Call} call */
const parties = (call) =>
  el("div.parties", {}, el("strong", {}, "Caller"), el("strong", { title: visible(call.node) }, "SBC"), el("strong", {}, "Callee"));

/**
 * Names a leg's peer whenever it changes, as it does in a failover.
 * @param {Message[]} messages
 */
function rungs(messages) {
  const start = Date.parse(messages[0].time);
  const peers = { caller: "", callee: "" };
  const seen = new Set();
  return messages.flatMap((m) => {
    const peer = `${m.transport.toUpperCase()} ${m.direction === "inbound" ? m.from : m.to}`;
    const whole = [m.from, m.to, m.text].join(" ");
    const rows = [
      m.omitted_before > 0 && el("p.gap.muted.small", {}, `${count(m.omitted_before)} left out`),
      peer !== peers[m.leg] && el("div.rung", {}, el(`code.peer.muted.${m.leg}`, {}, peer)),
      rung(m, Date.parse(m.time) - start, seen.has(whole)),
    ];
    peers[m.leg] = peer;
    seen.add(whole);
    return rows;
  });
}

/**
 * @param {Message} m
 * @param {number} sinceMS
 * @param {boolean} repeat
 */
function rung(m, sinceMS, repeat) {
  const status = /^SIP\/2\.0 +(\d.*)/i.exec(m.start_line)?.[1];
  const way = (m.leg === "caller") === (m.direction === "inbound") ? "rightwards" : "leftwards";
  const about = [status && m.cseq.split(/\s+/)[1], /^v=0\r?$/m.test(m.text) && "SDP", repeat && "repeat"].filter(Boolean).join(", ");
  const lines = m.text.trimEnd().split(/\r?\n/);
  return el("details", {},
    el("summary.rung", { "data-key": `${m.time} ${m.to}` },
      el("span.when.muted", {}, (Math.max(sinceMS, 0) / 1000).toFixed(3)),
      el(`span.shaft.${m.leg}.${way}.${status ? tone(status) : "first"}`, { title: visible(m.start_line) },
        el("span.unseen", {}, `${m.direction === "inbound" ? "From" : "To"} the ${m.leg}: `),
        el("span.label", {}, el("strong", {}, status ?? m.start_line.split(" ")[0]), about && el("span.muted", {}, ` ${about}`)))),
    el("div.message", {},
      el("p.muted.small", {}, `${m.time} · ${m.from} → ${m.to} over ${m.transport.toUpperCase()}`),
      el("pre", {}, ...lines.map((line) => el("span", {}, line.replaceAll("\t", " ") || " "))),
      m.bytes_omitted > 0 && el("p.muted.small", {}, `The last ${count(m.bytes_omitted)} bytes were left out.`)));
}

/**
 * A challenge, or the answer to a CANCEL, is no fault.
 * @param {string} status
 */
function tone(status) {
  if (/^(3|401|407|487)/.test(status)) return "fair";
  return { 1: "unknown", 2: "good" }[status[0]] ?? "poor";
}
