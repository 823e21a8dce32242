// The address after "#" holds all of a view's state, so any view can be shared as a link.

/** @typedef {{view: string, id: string, query: Record<string, string>}} Route */

/** @returns {Route} */
export function current() {
  const [path, ...query] = location.hash.split("?");
  const [, view = "", id = ""] = path.split("/");
  return { view, id, query: Object.fromEntries(new URLSearchParams(query.join("?"))) };
}

/**
 * Returns the address of a view, with the present choice of records.
 * @param {string} path such as "search" or "calls/ID"
 * @param {Record<string, string>} [query] empty values are left out
 */
export function link(path, query = {}) {
  const { source } = current().query;
  const text = String(new URLSearchParams(Object.entries({ source, ...query }).filter(([, value]) => value)));
  return `#/${path}${text && "?"}${text.replaceAll("%3A", ":")}`;
}
