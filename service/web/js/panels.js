// The tabs of a query that do not change: its plan, and its text with its options.

import { json, queryPath } from "./api.js";
import { h, notice, put } from "./dom.js";
import { highlighted, planText } from "./highlight.js";

const panel = (...children) => h("div", { class: "card scroller", tabindex: 0 }, children);

export function planPanel(id) {
  const element = panel(h("p", { class: "empty" }, "Planning…"));
  async function open() {
    try {
      const { plan, warnings } = await json(queryPath(id, "/plan"));
      const notices = warnings.map((text) => notice("warn", text));
      put(element, notices, planText(plan));
    } catch (error) {
      put(element, notice("bad", error.message));
    }
  }
  return { element, open };
}

export function textPanel({ query, options }) {
  const option = ([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, written(value)));
  const listed = Object.entries(options).map(option);
  return {
    element: panel(h("pre", {}, highlighted(query)), listed.length > 0 && h("dl", { class: "options" }, listed)),
  };
}

function written(value) {
  if (Array.isArray(value)) return value.map((item) => item.name ?? item).join(", ");
  return typeof value === "object" ? JSON.stringify(value) : String(value);
}
