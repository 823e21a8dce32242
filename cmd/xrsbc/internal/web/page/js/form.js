// Forms whose values are kept in the address, and buttons that save what they find.

import { save } from "./api.js";
import { el, fill } from "./dom.js";
import { capital, words } from "./format.js";
import { link } from "./route.js";
import { field } from "./widgets.js";
import { fromTyped, toTyped, zone } from "./zone.js";

/** @import { Child } from "./dom.js" */

/**
 * @typedef {object} Field
 * @property {string} name
 * @property {string} title
 * @property {"text" | "time" | "score" | "select" | "tick"} control
 * @property {string} [hint]
 * @property {string[]} [choices] of a select, in which "" is any
 */

/**
 * @param {string} view where it leads
 * @param {Field[]} fields
 * @param {Record<string, string>} query
 * @param {...Child} buttons
 */
export function form(view, fields, query, ...buttons) {
  /** @param {SubmitEvent & {target: HTMLFormElement}} event */
  function submit(event) {
    event.preventDefault();
    const data = new FormData(event.target);
    const target = link(view, Object.fromEntries(fields.map(({ name, control }) => {
      const text = String(data.get(name) ?? "").trim();
      return [name, control === "time" ? fromTyped(text) : text];
    })));
    if (target === location.hash) dispatchEvent(new Event("hashchange"));
    else location.hash = target;
  }
  return el("form.card.filters", { role: "search", submit },
    ...fields.filter((f) => f.control !== "tick").map((f) => field(f.title.replace("UTC", zone()), control(f, query[f.name]))),
    el("div.actions", {},
      ...fields.filter((f) => f.control === "tick").map((f) => el("label.tick", {}, control(f, query[f.name]), f.title)),
      ...buttons));
}

/**
 * @param {Field} field
 * @param {string | undefined} value
 */
function control({ name, control, hint, choices = [] }, value) {
  const named = { name, "data-key": name };
  if (control === "tick") return el("input", { ...named, type: "checkbox", value: "true", checked: value === "true" });
  if (control === "select") {
    return el("select", named, ...choices.map((choice) =>
      el("option", { value: choice, selected: choice === value }, choice === "bad" ? "Any fault" : capital(words(choice || "all")))));
  }
  const kind = control === "score" ? { type: "number", min: "1", max: "5", step: "any" } : { placeholder: hint };
  return el("input", { ...named, value: control === "time" ? toTyped(value) : value, autocomplete: "off", spellcheck: "false", ...kind });
}

/**
 * Buttons that each save an answer of the API as a file. A plain link would not carry the token.
 * @param {{text: string, path: string, query: Record<string, string>, name: string}[]} files
 */
export function downloads(files) {
  const problem = el("p.problem", { role: "alert" });
  return el("div.actions", {}, problem, ...files.map(({ text, path, query, name }) => {
    const click = () => save(path, name, query)
      .then((whole) => fill(problem, !whole && "The file has only the latest calls. Narrow the search, or use xrsbc calls --csv."), (error) => fill(problem, error.message));
    return el("button", { click, "data-key": text }, text);
  }));
}
