// For each stream, what the SBC measured beside what the receiver reported.

import { el } from "../dom.js";
import { capital, count, fixed, ms, percent, share, words } from "../format.js";
import { card, code, folded, muted, table } from "../widgets.js";
import { everyValue } from "./values.js";

/** @import { Call, Figure, Stream } from "../types.js" */

/** @param {Call} call */
export const streams = (call) =>
  call.streams.length > 0 && el("div.columns.streams", {}, ...call.streams.toSorted((a, b) => b.from.localeCompare(a.from)).map(stream));

/** @param {Stream} s */
function stream(s) {
  const to = s.from === "caller" ? "callee" : "caller";
  const title = `${capital(s.media)} from the ${s.from}`;
  const ssrc = `SSRC 0x${s.ssrc.toString(16).padStart(8, "0")}`;
  /** @type {(title: string, i: number) => import("../widgets.js").Column<string[]>} */
  const column = (title, i) => ({ title, number: i > 0, cell: (row) => (row[i] === "unknown" ? muted(row[i]) : row[i]) });
  return card(title, code(`${s.codec ?? "codec unknown"} · ${ssrc}`),
    table(`${title}, ${ssrc}`, ["Figure", "Measured at the SBC", `Reported by the ${to}`, `Inferred, SBC → ${to}`].map(column), rows(s)),
    doubts(s).length > 0 && el("p.muted.small", {}, `Not believed, and used for nothing: the ${to}’s reports of ${doubts(s).map(words).join(", ")}.`),
    constants(s.measured.model),
    folded("Every value", `${s.from} ${s.media} ${ssrc}`, ...everyValue("Measured", { "at the SBC": s.measured }), ...everyValue("Reported", s.reported)));
}

/**
 * @param {Stream} s
 * @returns {string[]}
 */
const doubts = (s) => s.reported?.rr?.not_believed ?? [];

/** @param {{constants: string, stand_in: boolean, fitted: boolean} | null} model */
function constants(model) {
  if (!model?.stand_in && !model?.fitted) return null;
  const kind = `${model.stand_in ? "stand-in " : ""}constants${model.fitted ? " fitted to PESQ, not the ITU’s" : ""}`;
  return el("p.muted.small", {}, `Scored with ${kind}: ${model.constants}.`);
}

/**
 * An empty cell does not apply, which is not the same as unknown.
 * @param {Stream} s
 */
function rows(s) {
  const { measured: m, reported, onward } = s;
  /** @type {(claim: string, text: string) => string} */
  const claimed = (claim, text) => (doubts(s).includes(claim) ? `${text} (not believed)` : text);
  const rr = reported?.rr;
  const voip = reported?.["voip-metrics"];
  return [
    ["Packets", packets(m.packets_expected), "", packets(onward?.packets_expected)],
    ["Lost", packets(m.packets_lost, m.packets_expected), claimed("loss", packets(rr?.packets_lost)), packets(onward?.packets_lost, onward?.packets_expected)],
    ["Discarded", packets(m.packets_discarded, m.packets_expected), percent(voip?.discard_rate_percent), ""],
    ["Burst density", percent(m.burst_density_percent), percent(voip?.burst_density_percent), ""],
    ["Jitter", ms(m.jitter_ms?.mean), claimed("jitter", ms(rr?.jitter_ms)), ms(onward?.jitter_ms)],
    ["R factor", fixed(m.r_factor, 0), fixed(voip?.r_factor, 0), fixed(onward?.r_factor, 0)],
    ["MOS-LQ", fixed(m.mos_lq, 2), fixed(voip?.mos_lq, 1), fixed(onward?.mos_lq, 2)],
    ["MOS-CQ", fixed(m.mos_cq, 2), fixed(voip?.mos_cq, 1), fixed(onward?.mos_cq, 2)],
  ];
}

/**
 * @param {Figure | undefined} n
 * @param {number} [whole] adds n's share of it
 */
function packets(n, whole) {
  if (n == null) return "unknown";
  return n && whole ? `${count(n)} (${percent(share(n, whole))})` : count(n);
}
