// One registered query: its state, its live result, its events, its plan and its text.

import { json, queryPath, request } from "./api.js";
import { confirmed } from "./dialogs.js";
import { badge, button, h, notice, put, update } from "./dom.js";
import { exportMenu } from "./export.js";
import { Fold, OutOfStep } from "./fold.js";
import { clock, instant } from "./format.js";
import { History } from "./history.js";
import { Log } from "./log.js";
import { planPanel, textPanel } from "./panels.js";
import { Stream } from "./stream.js";
import { Table } from "./table.js";
import { tabs } from "./tabs.js";
import { Terms } from "./terms.js";
import { eachFrame, repeat } from "./timing.js";

const MARK_MS = 4000;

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
      ...(folds && { Result: new Table(this.#fold, terms, info.vars) }),
      [info.kind === "subscription" ? "Matches" : "Events"]: this.#log,
      ...(folds && { History: new History(info, terms) }),
      Plan: planPanel(info.id),
      Query: textPanel(info),
    };
    this.#tabs = tabs(panels, this.#progress);
    const edit = h("a", { class: "button", href: `#/edit/${encodeURIComponent(info.id)}` }, "Edit");
    put(
      this.#actions,
      this.#pause,
      folds && exportMenu(info, (work) => this.#attempt(work), signal),
      edit,
      button("Remove", () => this.#remove()),
    );
    const heading = h("header", { class: "heading" }, h("h1", {}, info.id), this.#state, this.#actions);
    this.element = h("div", { class: "stack page" }, heading, this.#notices, this.#tabs.element);

    const onLink = (linked) => {
      this.#linked = linked;
      this.#redraw();
    };
    this.#stream = new Stream(info.id, { onEvent: (event) => this.#onEvent(event), onLink });
    if (signal.aborted) return;
    this.#stream.start();
    const fading = setInterval(() => {
      if (!this.#paused && this.#fold?.expire(performance.now() - MARK_MS)) this.#redraw();
    }, 500);
    signal.addEventListener("abort", () => {
      this.#stream.stop();
      clearInterval(fading);
    });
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
    if (event.kind === "status")
      Object.assign(this.#info, { state: event.state, source: event.source, message: event.message });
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
    if (!(await confirmed(`Remove ${id}?`, "It stops being evaluated, and all its readers are told so.", "Remove")))
      return;
    await this.#attempt(async () => {
      await request(queryPath(id), { method: "DELETE" });
      this.#app.changed();
      this.#app.go("#/");
    });
  }
}
