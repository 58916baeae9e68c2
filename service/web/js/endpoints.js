// The health, budget use and next poll of each endpoint, with those in trouble first.

import { request } from "./api.js";
import { badge, button, h, put, update } from "./dom.js";
import { counted, duration, instant, number, withoutScheme } from "./format.js";
import { repeat } from "./timing.js";

const FIRST = 20;
/** The Date header has whole seconds and may lag, so a smaller difference between the clocks means nothing. */
const CLOCK_SLACK_MS = 3000;

export function watchEndpoints(root) {
  let most = FIRST;
  const total = h("span", { class: "muted total" });
  const list = h("ul");
  const empty = h("p", { class: "muted", hidden: true }, "No endpoint is being polled.");
  const all = button("Show all", () => (most = Infinity), { hidden: true });
  put(root, h("header", {}, h("h2", {}, "Endpoints"), total), list, empty, all);

  async function refresh() {
    const response = await request("endpoints").catch(() => null);
    const endpoints = (await response?.json())?.endpoints;
    list.classList.toggle("outdated", !endpoints);
    if (!endpoints) return;
    const skew = Date.parse(response.headers.get("Date")) - Date.now();
    const now = Date.now() + (Math.abs(skew) > CLOCK_SLACK_MS ? skew : 0);
    endpoints.sort((a, b) => (a.state === "live") - (b.state === "live"));
    update(
      list,
      endpoints.slice(0, most).map((report) => item(report, now)),
    );
    update(total, number(endpoints.length));
    empty.hidden = endpoints.length > 0;
    all.hidden = endpoints.length <= most;
  }

  repeat(refresh, 1000);
}

function item(report, now) {
  const { endpoint, state, clauses, batches, polls, failures, budget_used: used, next_poll: next, message } = report;
  const wait = Date.parse(next) - now;
  const merged = batches && batches < clauses ? `, merged into ${number(batches)}` : "";
  const counts = [
    counted(clauses, "clause") + merged,
    counted(polls, "poll"),
    failures > 0 && `${number(failures)} failed`,
  ];
  const meter = used != null && h("meter", { value: used, high: 0.9, optimum: 0, "aria-label": "Budget used" });
  return h(
    "li",
    {},
    h("div", {}, h("span", { class: "name", title: endpoint }, withoutScheme(endpoint)), badge(state)),
    h("div", { class: "muted" }, counts.filter(Boolean).join(" · ")),
    h(
      "div",
      { class: "muted" },
      next && h("span", { title: instant(next) }, wait > 0 ? `next poll in ${duration(wait)}` : "next poll now"),
      h("span", {}, meter ? `${Math.round(used * 100)}% of budget` : "no budget"),
    ),
    meter,
    message && h("p", {}, message),
  );
}
