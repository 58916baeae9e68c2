// A query's past: a timeline of its changes, the result after any of them, and a plot of a numeric column.

import { json, queryPath } from "./api.js";
import { button, h, notice, put, update } from "./dom.js";
import { Fold } from "./fold.js";
import { counted, instant } from "./format.js";
import { numericColumns, plot, series } from "./plot.js";
import { Table } from "./table.js";

const EVENTS = 200;

export class History {
  #info;
  #terms;
  /** The results that can be shown: the first whole, and each later one as its event. */
  #steps = [];
  #lines = [];
  #requests = 0;
  #slider = h("input", { type: "range", min: 0, "aria-label": "Point in time", oninput: () => this.#show() });
  #until = h("input", { placeholder: "now, 2h or a time", "aria-label": "Until", onchange: () => this.open() });
  #column = h("select", { "aria-label": "Plotted column", onchange: () => this.#choose() });
  #earlier = button("Earlier", () => this.#goBack());
  #moment = h("strong", { class: "moment" });
  #reach = h("span", { class: "muted" });
  #figure = h("figure", { class: "plot" });
  #problem = h("div", { role: "alert" });
  #result = h("div", { class: "stack" });

  constructor(info, terms) {
    [this.#info, this.#terms] = [info, terms];
    const feed = h("a", { href: queryPath(info.id, "/feed"), target: "_blank" }, "Atom feed");
    const controls = h("span", { class: "end controls" }, this.#column, this.#earlier, this.#until, feed);
    const bar = h("div", { class: "bar" }, this.#moment, this.#reach, controls);
    const timeline = h("div", { class: "card timeline" }, bar, this.#problem, this.#figure, this.#slider);
    this.element = h("div", { class: "stack" }, timeline, this.#result);
  }

  async open() {
    const [request, until] = [++this.#requests, this.#until.value.trim().replace(/^now$/i, "")];
    const parameters = new URLSearchParams({ limit: EVENTS, ...(until && { until }) });
    try {
      const history = await json(queryPath(this.#info.id, `/history?${parameters}`));
      if (request === this.#requests) this.#take(history);
    } catch (error) {
      if (request === this.#requests) put(this.#problem, notice("bad", error.message));
    }
  }

  #take({ earliest, start, events }) {
    const results = [start, ...events].filter((event) => ["snapshot", "change"].includes(event?.kind));
    const first = results.findIndex((event) => event.kind === "snapshot");
    this.#steps = first < 0 ? [] : results.slice(first);
    put(this.#problem, this.#steps.length === 0 && notice("warn", "There is no result yet."));
    put(this.#reach, `${counted(Math.max(this.#steps.length - 1, 0), "change")} · back to ${instant(earliest)}`);
    this.#earlier.hidden = !(Date.parse(this.#steps[0]?.time) > Date.parse(earliest));
    const [columns, chosen] = [numericColumns(this.#info.vars, this.#info.options.key ?? [], this.#steps), this.#column.value];
    put(
      this.#column,
      columns.map((name) => h("option", { value: name, selected: name === chosen }, `?${name}`)),
    );
    this.#column.hidden = columns.length < 2;
    Object.assign(this.#slider, { max: this.#steps.length - 1, value: this.#steps.length - 1, hidden: !this.#steps.length });
    if (this.#steps.length) this.#choose();
  }

  #goBack() {
    this.#until.value = this.#steps[0].time;
    this.open();
  }

  #choose() {
    const numeric = [...this.#column.options].map((option) => option.value);
    const identifying = this.#steps[0].key ?? this.#info.vars.filter((name) => !numeric.includes(name));
    const label = (term) => (term?.type === "uri" ? this.#terms.short(term.value) : String(term?.value ?? "–"));
    this.#lines = this.#column.value ? series(this.#steps, this.#column.value, identifying, label) : [];
    this.#show();
  }

  /** The rows that the chosen change touched are marked. */
  #show() {
    const [place, fold] = [Number(this.#slider.value), new Fold()];
    const from = this.#steps.findLastIndex((event, index) => event.kind === "snapshot" && index < Math.max(place, 1));
    for (const event of this.#steps.slice(from, place + 1)) {
      fold.expire(1);
      fold.apply(event, 0);
    }
    const { time, window_end: end } = this.#steps[place];
    update(this.#moment, instant(time), end && ` · window ending ${instant(end)}`);
    this.#slider.setAttribute("aria-valuetext", instant(time));
    const times = this.#steps.map((event) => Date.parse(event.time));
    put(this.#figure, plot(this.#lines, times, times[place]));
    const table = new Table(fold, this.#terms, this.#info.vars);
    put(this.#result, table.element);
    table.draw();
  }
}
