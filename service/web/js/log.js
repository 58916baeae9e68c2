// The latest events, newest first. It is the whole view of a subscription, and of an ISTREAM or DSTREAM query.

import { Detail } from "./detail.js";
import { arrange, h, update } from "./dom.js";
import { cellsOf } from "./fold.js";
import { clock, counted, instant } from "./format.js";
import { cells, headings, sign, unnamed } from "./rows.js";

const MOST_EVENTS = 100;
const MOST_ROWS = 20;
const TRIPLE = ["subject", "predicate", "object"];

export class Log {
  #terms;
  #vars;
  #detail;
  #items = [];
  #total = 0;
  #count = h("strong");
  #names = h("tr");
  #head = h("thead", {}, this.#names);
  #table = h("table", { class: "rows log", "aria-label": "Events" });
  #empty = h("p", { class: "empty" }, "Nothing has happened since you opened this query.");

  constructor(vars, terms) {
    this.#vars = vars;
    this.#terms = terms;
    this.#detail = new Detail(terms, () => this.#detail.draw(null));
    const bar = h("div", { class: "bar" }, this.#count, h("span", { class: "muted" }, "newest first"));
    const scroller = h("div", { class: "scroller", tabindex: 0 }, this.#table, this.#empty);
    this.element = h("div", { class: "stack" }, h("div", { class: "card stack" }, bar, scroller), this.#detail.element);
  }

  /** `marked` are the lines that folding the event marked. With none given, the event's own rows are shown. */
  add(event, marked = null) {
    const { removed, added, quads, ...header } = event;
    const own = (entries, mark) =>
      entries.slice(0, MOST_ROWS).map(({ row, count, provenance, provenance_truncated: truncated }) => {
        return { cells: cellsOf(row, this.#vars), count, provenance, truncated, mark };
      });
    const lines = (marked ?? [...own(removed, "removed"), ...own(added, "added")]).slice(0, MOST_ROWS);
    this.#items.unshift({
      header,
      lines: lines.map((line) => ({ ...line })),
      quads: quads.slice(0, MOST_ROWS),
      more: (marked?.length ?? removed.length + added.length) - lines.length + Math.max(0, quads.length - MOST_ROWS),
      size: event.kind === "snapshot" ? added.reduce((sum, entry) => sum + entry.count, 0) : null,
    });
    this.#items.splice(MOST_EVENTS);
    this.#total++;
  }

  draw() {
    const lines = this.#items.flatMap((item) => item.lines);
    update(this.#names, lines.length > 0 && [unnamed("Change", "sign"), headings(this.#vars, lines)]);
    arrange(this.#table, [this.#head, ...this.#items.map((item) => (item.element ??= this.#group(item)))]);
    update(this.#count, this.#total > MOST_EVENTS && `The last ${MOST_EVENTS} of `, counted(this.#total, "event"));
    this.#empty.hidden = this.#total > 0;
  }

  #group({ header, lines, quads, more, size }) {
    const wide = (tag, ...children) => h("tr", {}, h(tag, { colspan: this.#vars.length + 2 }, children));
    const facts = [
      h("time", { datetime: header.time, title: instant(header.time) }, clock(header.time)),
      h("strong", {}, header.state ?? header.kind),
      header.event && this.#terms.brief({ type: "uri", value: header.event }),
      size !== null && counted(size, "row"),
      header.window_end && `window ending ${instant(header.window_end)}`,
      [header.source, header.message].filter(Boolean).join(": "),
      header.seq > 0 && `seq ${header.seq}`,
    ];
    const triple = (quad) => cellsOf(quad, TRIPLE).map((term) => [this.#terms.brief(term), " "]);
    return h(
      "tbody",
      {},
      wide(
        "th",
        facts.filter(Boolean).map((fact) => [h("span", {}, fact), " "]),
      ),
      lines.map((line) => this.#row(line)),
      quads.map((quad) => wide("td", triple(quad), ".")),
      more > 0 && wide("td", h("span", { class: "muted" }, `and ${counted(more, "more row")}`)),
    );
  }

  #row(line) {
    const open = () => this.#detail.draw(line, this.#vars);
    const onclick = (event) => event.target.closest("a") || open();
    const onkeydown = (event) => event.key === "Enter" && open();
    return h("tr", { class: line.mark, tabindex: 0, onclick, onkeydown }, sign(line.mark), cells(line, this.#terms));
  }
}
