// Requests to the node. openapi.yaml describes the answers.

/** The token lasts as long as the tab. */
const tokenKey = "xrsbc-token";
const timeoutMS = 30_000;

export class APIError extends Error {
  /**
   * @param {number} status 0 if no answer came
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const hasToken = () => sessionStorage.getItem(tokenKey) !== null;

/** @param {string} token */
export const setToken = (token) => sessionStorage.setItem(tokenKey, token);

/**
 * Returns the decoded answer.
 * @param {string} path below /api/v1/
 * @param {Record<string, string>} [query]
 * @param {string} [method]
 * @returns {Promise<any>}
 */
export async function request(path, query = {}, method = "GET") {
  const response = await send(path, query, method);
  return response.status === 204 ? null : response.json();
}

/**
 * Has the browser save the answer as a file.
 * @param {string} path below /api/v1/
 * @param {string} filename
 * @param {Record<string, string>} [query]
 * @returns {Promise<boolean>} whether the file is whole, rather than the first part of a long list
 */
export async function save(path, filename, query = {}) {
  const response = await send(path, query, "GET");
  saveBlob(await response.blob(), filename);
  return !response.headers.has("X-Next-Cursor");
}

/**
 * @param {Blob} blob
 * @param {string} filename
 */
export function saveBlob(blob, filename) {
  const href = URL.createObjectURL(blob);
  Object.assign(document.createElement("a"), { href, download: filename }).click();
  URL.revokeObjectURL(href);
}

/**
 * Returns only a successful answer. A refused token also raises "unauthorised" on the window.
 * @param {string} path
 * @param {Record<string, string>} query
 * @param {string} method
 */
async function send(path, query, method) {
  const response = await fetch(`api/v1/${path}?${new URLSearchParams(query)}`, {
    method,
    headers: hasToken() ? { Authorization: `Bearer ${sessionStorage.getItem(tokenKey)}` } : {},
    signal: AbortSignal.timeout(timeoutMS),
  }).catch(() => {
    throw new APIError(0, "The node did not answer. Check that xrsbc is running and can be reached from here.");
  });
  if (response.ok) return response;
  if (response.status === 401) dispatchEvent(new Event("unauthorised"));
  const problem = await response.json().catch(() => null);
  throw new APIError(response.status, problem?.error ?? `The answer was HTTP ${response.status}.`);
}
