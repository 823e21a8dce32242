// What calls can be searched by.

/** @type {import("./form.js").Field[]} */
export const filters = [
  // Made from store.Filters by go generate
  { name: "number", title: "Number", control: "text", hint: "Start of any number" },
  { name: "call_id", title: "Call-ID", control: "text", hint: "Of either leg" },
  { name: "trunk", title: "Trunk", control: "text", hint: "Of either leg" },
  { name: "blamed", title: "Blamed trunk", control: "text", hint: "Named by the verdict" },
  { name: "address", title: "Media address", control: "text", hint: "IP address of either peer" },
  { name: "verdict", title: "Verdict", control: "select", choices: ["", "good", "bad", "loss", "burst_loss", "jitter", "delay", "no_media", "silence", "distortion", "sbc_drop"] },
  { name: "reason", title: "End", control: "select", choices: ["", "bye", "cancel", "rejected", "policy", "timeout", "media_timeout", "shutdown", "recovered", "operator", "fault", "unanswered"] },
  { name: "since", title: "Since (UTC)", control: "time", hint: "2h, 7d or a date" },
  { name: "until", title: "Until (UTC)", control: "time", hint: "YYYY-MM-DD hh:mm" },
  { name: "min_mos", title: "MOS from", control: "score" },
  { name: "max_mos", title: "MOS to", control: "score" },
  { name: "violations", title: "Broke a policy", control: "tick" },
  // End of what is made
];
