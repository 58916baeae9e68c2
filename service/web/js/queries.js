// The list of queries. The service filters and pages it, so the page never holds more than one page.

import { json } from "./api.js";
import { arrange, badge, button, h, put, update } from "./dom.js";
import { number } from "./format.js";
import { debounced, repeat } from "./timing.js";

const PAGE = 50;

export class QueryList {
  /** The `after` of each page up to this one. */
  #trail = [""];
  #next = null;
  #current = null;
  #asked = 0;
  #items = new Map();
  #total = h("span", { class: "muted total" });
  #filter = h("input", { type: "search", placeholder: "Filter by id", "aria-label": "Filter by id" });
  #state = h(
    "select",
    { "aria-label": "State" },
    h("option", { value: "" }, "all"),
    ["live", "stale", "error", "pending"].map((state) => h("option", {}, state)),
  );
  #list = h("ul");
  #empty = h("p", { class: "muted", hidden: true });
  #range = h("span");
  #back = button("‹", () => this.#turn(this.#trail.slice(0, -1)), { "aria-label": "Previous queries" });
  #forward = button("›", () => this.#turn([...this.#trail, this.#next]), { "aria-label": "Next queries" });
  #pager = h("div", { class: "pager", hidden: true }, this.#back, this.#range, this.#forward);

  constructor(root) {
    const add = h("a", { class: "button primary end", href: "#/new" }, "New query");
    this.#filter.addEventListener(
      "input",
      debounced(() => this.#turn([""]), 200),
    );
    this.#state.addEventListener("change", () => this.#turn([""]));
    const filters = h("div", { class: "filters" }, this.#filter, this.#state);
    put(root, h("header", {}, h("h2", {}, "Queries"), this.#total, add), filters, this.#list, this.#empty, this.#pager);
    repeat(() => this.refresh(), 2000);
  }

  set current(id) {
    this.#current = id;
    for (const [own, item] of this.#items) item.firstChild.setAttribute("aria-current", own === id);
  }

  async refresh() {
    const filters = Object.entries({ contains: this.#filter.value.trim(), state: this.#state.value }).filter(
      ([, value]) => value,
    );
    const parameters = new URLSearchParams([["limit", PAGE], ["after", this.#trail.at(-1)], ...filters]);
    const asked = ++this.#asked;
    const page = await json(`queries?${parameters}`).catch(() => null);
    if (!page || asked !== this.#asked) return;
    if (!page.queries.length && this.#trail.length > 1) return this.#turn(this.#trail.slice(0, -1));

    this.#items = new Map(page.queries.map((query) => [query.id, this.#item(query)]));
    arrange(this.#list, [...this.#items.values()]);
    this.current = this.#current;
    this.#next = page.next;
    update(this.#total, number(page.total));
    update(this.#empty, filters.length ? "No query matches." : "No query is registered yet.");
    update(
      this.#range,
      `${number(this.#trail.length)} of ${number(Math.max(this.#trail.length, Math.ceil(page.total / PAGE)))}`,
    );
    this.#empty.hidden = page.queries.length > 0;
    this.#back.disabled = this.#trail.length === 1;
    this.#forward.disabled = page.next === null;
    this.#pager.hidden = this.#back.disabled && this.#forward.disabled;
  }

  #item({ id, state }) {
    const item = this.#items.get(id) ?? h("li", {}, h("a", { href: `#/queries/${encodeURIComponent(id)}`, title: id }));
    update(item.firstChild, h("span", { class: "name" }, id), " ", badge(state));
    return item;
  }

  async #turn(trail) {
    if (!trail.length || (trail.at(-1) === this.#trail.at(-1) && trail.length > 1)) return;
    this.#trail = trail;
    await this.refresh();
    this.#list.scrollTop = 0;
  }
}
