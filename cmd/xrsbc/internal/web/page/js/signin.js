// The form that asks for the node's token.

import { hasToken, setToken } from "./api.js";
import { el } from "./dom.js";
import { code, field } from "./widgets.js";

/** @param {() => void} given */
export function signIn(given) {
  const input = el("input", { type: "password", name: "token", required: true, pattern: "\\s*[!-~]+\\s*", autocomplete: "current-password" });
  /** @param {SubmitEvent} event */
  function submit(event) {
    event.preventDefault();
    setToken(input.value.trim());
    given();
  }
  return el("form.card.stack.sign-in", { submit },
    el("h1", {}, "Sign in"),
    el("p.muted", {}, "Enter this node’s ", code("http.token"), ". It is kept until you close the tab."),
    field("Token", input),
    hasToken() && el("p.problem", { role: "alert" }, "That token was refused."),
    el("button.primary", {}, "Sign in"));
}
