// The headline figures of the overview.

import { el } from "../dom.js";
import { count, percent, share } from "../format.js";
import { liveCalls, nodesUp } from "../nodes.js";
import { link } from "../route.js";
import { completionTile, mosTile, tile } from "../tiles.js";

/** @import { Child } from "../dom.js" */
/** @import { Fleet, Report, Status, Totals } from "../types.js" */

/**
 * @param {Totals} totals
 * @param {Report} report
 * @param {Status} status
 * @param {Fleet | false} fleet if every node's records are shown
 */
export function tiles({ all, since }, { total }, status, fleet) {
  /** @type {(n: number, filter: Record<string, string>) => Child} */
  const some = (n, filter) =>
    n > 0 && el("a", { href: link("search", { since, ...filter }), "data-key": Object.keys(filter)[0] }, `${percent(share(n, all.calls))} of calls`);
  const where = fleet ? el("a", { href: link("nodes"), "data-key": "nodes" }, `on ${nodesUp(fleet.nodes)} nodes`) : "on this node";
  return el("dl.tiles", {},
    tile("Live calls", count(fleet ? liveCalls(fleet.nodes) : status.live_calls), where),
    tile("Calls ended", count(all.calls), all.calls > 0 && `${percent(share(all.answered, all.calls))} answered`),
    completionTile(total),
    mosTile(all.mean_mos),
    tile("With bad audio", count(all.bad), some(all.bad, { verdict: "bad" })),
    tile("Broke a policy", count(all.violating), some(all.violating, { violations: "true" })));
}
