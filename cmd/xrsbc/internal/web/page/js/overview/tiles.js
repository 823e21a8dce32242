// The headline figures.

import { el } from "../dom.js";
import { count, fixed, percent, share } from "../format.js";
import { grade, mark } from "../grade.js";
import { link } from "../route.js";

/** @import { Child } from "../dom.js" */
/** @import { Grade } from "../grade.js" */
/** @import { Status, Totals } from "../types.js" */

/**
 * @param {string} name
 * @param {string} figure
 * @param {Child} note
 * @param {Grade} [g]
 */
const tile = (name, figure, note, g) =>
  el("div.card", {}, el("dt", {}, name), el(g ? `dd.figure.${g}` : "dd.figure", {}, g && mark(g), figure), el("dd.muted.small", {}, note));

/**
 * @param {Totals} totals
 * @param {Status} status
 */
export function tiles({ all, since }, { live_calls, redis }) {
  /** @type {(n: number, filter: Record<string, string>) => Child} */
  const some = (n, filter) =>
    n > 0 && el("a", { href: link("search", { since, ...filter }), "data-key": Object.keys(filter)[0] }, `${percent(share(n, all.calls))} of calls`);
  return el("dl.tiles", {},
    tile("Live calls", count(live_calls), "on this node"),
    tile("Calls ended", count(all.calls), all.calls > 0 && `${percent(share(all.answered, all.calls))} answered`),
    all.mean_mos === null
      ? tile("Mean MOS", "–", "no call was scored")
      : tile("Mean MOS", fixed(all.mean_mos, 2), "listening quality", grade(all.mean_mos)),
    tile("With a fault", count(all.bad), some(all.bad, { verdict: "bad" })),
    tile("Broke a policy", count(all.violating), some(all.violating, { violations: "true" })),
    backlog(redis));
}

/** @param {Status["redis"]} redis */
function backlog(redis) {
  const name = "Redis backlog";
  if (!redis) return tile(name, "–", "Redis is not set up");
  return redis.reachable ? tile(name, count(redis.backlog), "records to publish") : tile(name, count(redis.backlog), "Redis is out of reach", "poor");
}
