// One registered query: its state, its live result, its events, its plan and its text.

import { json, queryPath, request } from "./api.js";
import { confirmed } from "./dialogs.js";
import { badge, button, h, notice, put, update } from "./dom.js";
import { Fold, OutOfStep } from "./fold.js";
import { clock, instant } from "./format.js";
import { highlighted, planText } from "./highlight.js";
import { Log } from "./log.js";
import { Stream } from "./stream.js";
import { Table } from "./table.js";
import { tabs } from "./tabs.js";
import { Terms } from "./terms.js";
import { eachFrame, repeat } from "./timing.js";

const MARK_MS = 4000;
const FORMATS = { csv: ["CSV", "csv"], tsv: ["TSV", "tsv"], json: ["JSON", "srj"], prov: ["PROV-O", "ttl"] };

const definition = (info) => JSON.stringify([info.query, info.options]);

/** `app` has `go(hash)`, `reload()` and `changed()`. The view ends when `signal` is aborted. */
export async function queryView(id, app, signal) {
  return new QueryView(await json(queryPath(id), { signal }), app, signal).element;
}

class QueryView {
  #info;
  #app;
  #signal;
  #fold;
  #log;
  #stream;
  #tabs;
  #latest = null;
  #problem = null;
  #linked = true;
  #paused = false;
  #ended = false;
  #removed = false;
  #state = h("span", { role: "status" });
  #progress = h("span", { class: "muted progress" });
  #notices = h("div", { class: "notices", role: "alert" });
  #pause = button("Pause", () => this.#togglePause());
  #actions = h("div", { class: "actions end" });
  #redraw = eachFrame(() => this.#draw());

  constructor(info, app, signal) {
    [this.#info, this.#app, this.#signal] = [info, app, signal];
    const terms = new Terms(info.query);
    const folds = info.kind !== "subscription" && !["istream", "dstream"].includes(info.report);
    this.#fold = folds ? new Fold() : null;
    this.#log = new Log(info.vars, terms);
    const panels = {
      ...(folds && { Result: new Table(this.#fold, terms) }),
      [info.kind === "subscription" ? "Matches" : "Events"]: this.#log,
      Plan: this.#plan(),
      Query: this.#text(),
    };
    this.#tabs = tabs(panels, this.#progress);
    const edit = h("a", { class: "button", href: `#/edit/${encodeURIComponent(info.id)}` }, "Edit");
    put(this.#actions, this.#pause, folds && this.#exports(), edit, button("Remove", () => this.#remove()));
    const heading = h("header", { class: "heading" }, h("h1", {}, info.id), this.#state, this.#actions);
    this.element = h("div", { class: "stack page" }, heading, this.#notices, this.#tabs.element);

    const onLink = (linked) => ((this.#linked = linked), this.#redraw());
    this.#stream = new Stream(info.id, { onEvent: (event) => this.#onEvent(event), onLink });
    if (signal.aborted) return;
    this.#stream.start();
    const fading = setInterval(() => this.#paused || (this.#fold?.expire(performance.now() - MARK_MS) && this.#redraw()), 500);
    signal.addEventListener("abort", () => (this.#stream.stop(), clearInterval(fading)));
    repeat(() => this.#refresh(), 2000, signal);
    this.#draw();
  }

  #onEvent(event) {
    if (event.kind === "closed" || String(event.vars) !== String(this.#info.vars)) {
      this.#stream.stop();
      this.#refresh(true);
      return true;
    }
    let marked = null;
    try {
      if (event.kind === "snapshot" || event.kind === "change") marked = this.#fold?.apply(event, performance.now());
    } catch (error) {
      if (!(error instanceof OutOfStep)) reportError(error);
      return false;
    }
    if (event.kind === "status") Object.assign(this.#info, { state: event.state, source: event.source, message: event.message });
    else this.#latest = { seq: event.seq, time: event.time, end: event.window_end };
    this.#log.add(event, marked);
    this.#redraw();
    return true;
  }

  /** Once the registration that was being shown has `ended`, any that has its id is a new one. */
  async #refresh(ended = false) {
    this.#ended ||= ended;
    try {
      const info = await json(queryPath(this.#info.id), { signal: this.#signal });
      if (this.#signal.aborted) return;
      if (this.#ended || definition(info) !== definition(this.#info)) this.#app.reload();
      this.#info = info;
    } catch (error) {
      if (error.status !== 404) return;
      this.#removed = this.#ended = true;
      this.#stream.stop();
    }
    this.#redraw();
  }

  #draw() {
    const { state, source, message, kind, report } = this.#info;
    const shown = this.#removed ? "removed" : this.#paused ? "paused" : this.#linked ? state : "reconnecting";
    const sort = ["istream", "dstream", "rstream"].includes(report) ? report.toUpperCase() : kind !== "result" && kind;
    update(this.#state, badge(shown), sort && h("span", { class: "tag" }, sort));
    const cause = [source, message].filter(Boolean).join(": ");
    update(
      this.#notices,
      this.#removed && notice("warn", "This query has been removed."),
      !this.#removed && state === "stale" && notice("warn", h("strong", {}, "The result may be out of date. "), cause),
      !this.#removed && state === "error" && notice("bad", h("strong", {}, "The query has stopped. "), cause),
      this.#problem && notice("bad", this.#problem),
    );
    const { seq, time, end } = this.#latest ?? {};
    update(this.#progress, end && `window ending ${instant(end)} · `, time && `seq ${seq} at ${clock(time)} UTC`);
    this.#actions.hidden = this.#removed;
    this.#tabs.draw();
  }

  /** Pausing gives up the connection. What was missed comes when it is taken up again. */
  #togglePause() {
    this.#paused = !this.#paused;
    put(this.#pause, this.#paused ? "Resume" : "Pause");
    if (this.#paused) this.#stream.stop();
    else this.#stream.start();
    this.#draw();
  }

  async #attempt(work) {
    this.#problem = null;
    await work().catch((error) => (this.#problem = error.message));
    this.#redraw();
  }

  async #remove() {
    const { id } = this.#info;
    if (!(await confirmed(`Remove ${id}?`, "It stops being evaluated, and all its readers are told so.", "Remove"))) return;
    await this.#attempt(async () => {
      await request(queryPath(id), { method: "DELETE" });
      this.#app.changed();
      this.#app.go("#/");
    });
  }

  #exports() {
    const { id, options } = this.#info;
    const save = async (format) => {
      const response = await request(queryPath(id, `/result?format=${format}&wait=0`));
      const href = URL.createObjectURL(await response.blob());
      h("a", { href, download: `${id}.${FORMATS[format][1]}` }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
    };
    const items = Object.entries(FORMATS)
      .filter(([format]) => format !== "prov" || options.provenance)
      .map(([format, [label]]) => button(label, () => ((menu.open = false), this.#attempt(() => save(format)))));
    const menu = h("details", { class: "menu" }, h("summary", { class: "button" }, "Export"), h("div", {}, items));
    menu.addEventListener("keydown", (event) => event.key === "Escape" && ((menu.open = false), menu.firstChild.focus()));
    document.addEventListener("click", (event) => (menu.open &&= menu.contains(event.target)), { signal: this.#signal });
    return menu;
  }

  #plan() {
    const element = h("div", { class: "card scroller", tabindex: 0 }, h("p", { class: "empty" }, "Planning…"));
    const open = () =>
      json(queryPath(this.#info.id, "/plan")).then(
        ({ plan, warnings }) => put(element, warnings.map((text) => notice("warn", text)), planText(plan)),
        (error) => put(element, notice("bad", error.message)),
      );
    return { element, open };
  }

  #text() {
    const written = (value) =>
      Array.isArray(value) ? value.map(({ name }) => name).join(", ") : typeof value === "object" ? JSON.stringify(value) : String(value);
    const options = Object.entries(this.#info.options).map(([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, written(value))));
    const text = h("pre", {}, highlighted(this.#info.query));
    return { element: h("div", { class: "card scroller", tabindex: 0 }, text, options.length > 0 && h("dl", { class: "options" }, options)) };
  }
}
