// The API's types, as far as the page uses them. openapi.yaml has them whole.

/**
 * @typedef {"caller" | "callee"} Role
 * @typedef {number | null} Figure null is unknown
 * @typedef {Record<string, Record<string, any>>} Claims
 * @typedef {{r_factor: Figure, mos_lq: Figure, mos_cq: Figure}} Scores
 */

/**
 * @typedef {object} Call
 * @property {string} id
 * @property {string} node
 * @property {string} call_id
 * @property {string} from
 * @property {string} to
 * @property {string | null} dialled
 * @property {string | null} routed
 * @property {string | null} asserted
 * @property {string} started_at
 * @property {string | null} answered_at
 * @property {string} ended_at
 * @property {Figure} duration_ms
 * @property {{reason: string, by: string | null, sip_status: Figure, detail: string | null, q850_cause: Figure}} end
 * @property {Figure} post_dial_delay_ms
 * @property {{trunk: string, target: string, sip_status: Figure, duration_ms: number, detail: string | null}[] | null} attempts
 * @property {Figure} mos_lq
 * @property {Figure} mos_cq
 * @property {Leg[]} legs
 * @property {Stream[]} streams
 * @property {number} streams_omitted
 * @property {{from: string, to: string}[] | null} measurement_gaps
 * @property {Verdict | null} verdict
 * @property {Finding[] | null} findings
 * @property {{feature: string, flag: string}[]} [skipped]
 */

/**
 * @typedef {{leg: Role, direction: string | null, cause: string, summary: string}} Verdict
 * @typedef {Verdict & {start_ms: number, duration_ms: number, basis: string}} Finding
 */

/**
 * @typedef {object} Leg
 * @property {Role} role
 * @property {string} trunk
 * @property {string} call_id
 * @property {string | null} user_agent
 * @property {{transport: string, remote: string} | null} signalling
 * @property {{media: string, remote: string | null, signalled: string | null, encryption: string | null,
 *   ice?: Setup, dtls?: Setup, refused?: {from: string, packets: number, remedy: string}}[]} media
 * @property {{min: number, mean: number, max: number} | null} rtt_ms
 * @property {{requested: string[], received: string[], injected: string[], stripped: string[],
 *   violations: Violation[], not_injected: string | null}} xr
 * @property {Claims | null} vq_report
 */

/** @typedef {{state: "pending" | "connected" | "failed", failures: number, cause: string | null}} Setup */

/** @typedef {{token: string, rule: string, in: string, count: number, enforced: boolean}} Violation */

/**
 * @typedef {object} Stream
 * @property {Role} from
 * @property {string} media
 * @property {number} ssrc
 * @property {string | null} codec
 * @property {string} started_at
 * @property {Scores & Record<string, any>} measured
 * @property {Claims | null} reported
 * @property {(Scores & {packets_expected: number, packets_lost: number, jitter_ms: Figure}) | null} onward
 * @property {Interval[]} timeline
 */

/**
 * @typedef {{offset_ms: number, duration_ms: number, packets_expected: number, packets_lost: number,
 *   jitter_ms: Figure, rtt_ms: Figure, mos_lq: Figure, onward_loss_percent: Figure}} Interval
 */

/**
 * @typedef {{calls: number, answered: number, bad: number, violating: number, violations: number,
 *   mean_mos: Figure, min_mos: Figure}} Total
 * @typedef {{since: string, until: string, partial: boolean, all: Total, trunks: Record<string, Total>,
 *   spread: {from: number, to: number, calls: number}[], period_ms: number, trend: Total[]}} Totals
 * @typedef {{node: string, live_calls: number, source: string, redis: {backlog: number} | null,
 *   ha: {role: string, copies: number} | null, trunks: TrunkStatus[], media: MediaStatus | null}} Status
 * @typedef {{forwarder: string, reason: string, interfaces: string[], kernel_flows: number, userspace_flows: number,
 *   detours: {cause: string, flows: number, by_design: boolean}[]}} MediaStatus
 * @typedef {{name: string, version: string, role: string, state: "up" | "silent" | "stopped", seen_at: string, ready: boolean,
 *   live_calls: Figure, troubles: {kind: string, trunk: string | null, detail: string}[], troubles_omitted: number}} Health
 * @typedef {{nodes: Health[], cause: string | null}} Fleet
 * @typedef {{name: string, calls: number, targets: {address: string, up: boolean}[], registration: Registration | null}} TrunkStatus
 * @typedef {{state: string, target: string | null, expires_at: string | null, detail: string | null, retry_at: string | null}} Registration
 */

/**
 * @typedef {{by: string, trunk: string, since: string, until: string, widened: boolean, partial: boolean, total: Row, rows: Row[],
 *   worst: {id: string, call_id: string, ended_at: string, mos_lq: number, cause: string}[]}} Report
 * @typedef {{scored: number, mos_lq: Figure, loss_percent: Figure, jitter_ms: Figure}} Quality
 * @typedef {Record<string, number>} Counts
 * @typedef {Quality & {key: string, calls: number, calls_in: number, calls_out: number, answered: number, answer_percent: Figure,
 *   completed: number, not_completed: number, completion_percent: Figure, inbound: Quality, outbound: Quality, rtt_ms: Figure,
 *   post_dial_delay_ms: Figure, percentiles: Record<string, {p5: number, p50: number, p95: number} | undefined>,
 *   judged: number, within_thresholds: number, within_thresholds_percent: Figure, bad: number, verdicts: Counts, ends: Counts,
 *   statuses: Counts, xr: Record<"requested" | "received" | "injected" | "stripped", Counts>}} Row
 */

/**
 * @typedef {{route: import("./route.js").Route, source: string, signal: AbortSignal}} Visit the signal ends it
 * @typedef {{title: string, content: import("./dom.js").Child[]}} View
 */

export {};
