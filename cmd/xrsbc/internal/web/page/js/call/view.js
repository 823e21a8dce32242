// The page of one call, ended or still running.

import { APIError, request, saveBlob } from "../api.js";
import { el } from "../dom.js";
import { endButton } from "../end.js";
import { clock, outcome, user } from "../format.js";
import { panel } from "../panel.js";
import { link } from "../route.js";
import { card, code, empty, facts } from "../widgets.js";
import { dateTime, zoned } from "../zone.js";
import { findings } from "./findings.js";
import { ladder, loadTrace } from "./ladder.js";
import { legs } from "./legs.js";
import { paths } from "./paths.js";
import { setup } from "./setup.js";
import { streams } from "./streams.js";
import { timeline } from "./timeline.js";
import { verdict } from "./verdict.js";

/** @import { Call, View, Visit } from "../types.js" */
/** @import { Trace } from "./ladder.js" */
/** @typedef {{call: Call, trace: Trace}} Traced */

const refreshMS = 3000;

/**
 * @param {string} path
 * @param {Record<string, string>} [query]
 * @returns {Promise<Traced | null>} null if there is no such call
 */
const find = (path, query) =>
  request(path, query).then(async (call) => ({ call, trace: await loadTrace(call.id) }), (error) => {
    if (error instanceof APIError && error.status === 404) return null;
    throw error;
  });

/**
 * @param {Visit} visit
 * @returns {View}
 */
export function endedCall({ route, source, signal }) {
  const load = () => find(`calls/${encodeURIComponent(route.id)}`, { source });
  return { title: "Call", content: [panel({ signal, load, show: (found) => (found ? page(found, null) : [missing()]) })] };
}

/**
 * Follows a call, and moves to its record once it has ended.
 * @param {Visit} visit
 * @returns {View}
 */
export function liveCall({ route, source, signal }) {
  const id = encodeURIComponent(route.id);
  async function load() {
    const found = await find(`live/${id}`);
    if (!found && (await find(`calls/${id}`, { source })) && !signal.aborted) location.replace(link(`calls/${id}`));
    return found;
  }
  /** @type {(found: Traced | null, reload: () => void) => any[]} */
  const show = (found, reload) =>
    found ? page(found, endButton(found.call, reload)) : [el("div.card", {}, empty("This call is not running", "If it has just ended, its record will appear in a moment."))];
  return { title: "Live call", content: [panel({ signal, everyMS: refreshMS, load, show })] };
}

const missing = () =>
  el("div.card", {}, empty("There is no record of this call",
    "It may have expired, or be on another node. ", el("a", { href: link("search") }, "Search the records"), "."));

/**
 * @param {Traced} found
 * @param {HTMLElement | null} end the button that ends it, if it is live
 */
function page({ call, trace }, end) {
  const length = call.duration_ms === null ? "not answered" : clock(call.duration_ms / 1000);
  return [
    el("div.heading", {},
      el("div", {},
        el("h1", {}, `${user(call.from)} → ${user(call.to)}`),
        el("p.muted", {}, [zoned(call.started_at), length, end ? "Live" : ending(call)].join(" · "))),
      end ?? download(call)),
    el("section.card", { "aria-label": "Verdict" }, verdict(call, Boolean(end)), paths(call)),
    setup(call),
    findings(call),
    timeline(call),
    ladder(call, trace),
    streams(call),
    legs(call),
    details(call),
  ];
}

/** @param {Call} call */
function ending(call) {
  const { by } = call.end;
  return by ? `Ended by the ${by === "sbc" ? "SBC" : by}: ${outcome(call).toLowerCase()}` : outcome(call);
}

/** @param {Call} call */
function download(call) {
  const click = () => saveBlob(new Blob([JSON.stringify(call, null, 2)], { type: "application/json" }), `${call.id}.json`);
  return el("button", { click }, "Save record");
}

/** @param {Call} call */
function details(call) {
  const gaps = (call.measurement_gaps ?? []).map((gap) => `${dateTime(gap.from)} to ${zoned(gap.to)}`);
  return card("Record", null, facts([
    ["From", code(call.from)],
    ["To", code(call.to)],
    ["Call-ID", code(call.call_id)],
    ["Record ID", code(call.id)],
    ["Node", call.node],
    ["Answered", call.answered_at && zoned(call.answered_at)],
    ["Not measured", gaps.join("; ")],
    ["Skipped", (call.skipped ?? []).map((s) => `${s.feature} (${s.flag})`).join("; ")],
    ["Streams left out", call.streams_omitted > 0 && String(call.streams_omitted)],
  ]));
}
