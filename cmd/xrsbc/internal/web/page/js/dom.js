// Building elements. A string only ever becomes a text node, so nothing from the network is read as markup.

/** @typedef {Node | string | null | undefined | false} Child */

/** Control characters, and those that reorder or hide the text around them. */
const invisible = /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu;

/**
 * Spells out the characters that would otherwise act unseen.
 * @param {string} text
 */
export const visible = (text) => text.replace(invisible, (c) => `\\u{${c.codePointAt(0)?.toString(16)}}`);

/** @param {Child[]} children */
const nodes = (children) => children.flatMap((c) => (c ? [typeof c === "string" ? new Text(visible(c)) : c] : []));

/**
 * Makes an element. A function among the attributes listens for the event of that name.
 * @param {string} name a tag, then any classes, as in "p.muted.small"
 * @param {Record<string, string | boolean | null | ((event: any) => void)>} [attributes]
 * @param {...Child} children
 * @returns {any}
 */
export function el(name, attributes = {}, ...children) {
  const [tag, ...classes] = name.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  for (const [key, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(key, value);
    else if (typeof value === "string") element.setAttribute(key, value);
    else if (value) element.setAttribute(key, "");
  }
  element.append(...nodes(children));
  return element;
}

/**
 * Replaces an element's content. Focus, sideways scrolling and open details
 * pass to the new elements that have the same data-key.
 * @param {Element} parent
 * @param {...Child} children
 */
export function fill(parent, ...children) {
  /** @returns {any[]} */
  const keyed = () => [...parent.querySelectorAll("[data-key]")];
  const before = new Map(keyed().map((e) => [e.dataset.key, { focused: e === document.activeElement, left: e.scrollLeft, open: e.parentElement.open }]));
  parent.replaceChildren(...nodes(children));
  for (const element of keyed()) {
    const was = before.get(element.dataset.key);
    if (was?.open && element.matches("summary")) element.parentElement.open = true;
    if (was?.left) element.scrollLeft = was.left;
    if (was?.focused) element.focus({ preventScroll: true });
  }
}
