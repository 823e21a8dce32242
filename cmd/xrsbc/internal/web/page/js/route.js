// The address after "#" holds all of a view's state, so any view can be shared as a link.

/** @typedef {{path: string, view: string, id: string, query: Record<string, string>}} Route */

/** @returns {Route} */
export function current() {
  const [path, ...query] = location.hash.split("?");
  const [, view = "", id = ""] = path.split("/");
  return { path: id ? `${view}/${id}` : view, view, id: decoded(id), query: Object.fromEntries(new URLSearchParams(query.join("?"))) };
}

/** @param {string} text */
function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text; // A stray "%" stands for itself.
  }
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

/**
 * @param {string} name
 * @param {Record<string, string>} [query]
 */
export const trunkLink = (name, query) => link(`trunks/${encodeURIComponent(name)}`, query);
