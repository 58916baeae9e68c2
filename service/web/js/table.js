// The live result, a page at a time, so that the work of drawing does not grow with the result.

import { Detail } from "./detail.js";
import { arrange, button, h, put, update } from "./dom.js";
import { counted, number } from "./format.js";
import { cells, headings, sign, unnamed } from "./rows.js";
import { partsOf } from "./terms.js";
import { debounced } from "./timing.js";

const PAGE = 100;
const STEPS = { ArrowDown: 1, ArrowUp: -1, PageDown: 10, PageUp: -10, End: PAGE, Home: -PAGE };

export class Table {
  #fold;
  #terms;
  #detail;
  #page = 0;
  #selected = null;
  /** From the id of each line on this page to its element, and what that was drawn from. */
  #drawn = new Map();
  #filter = h("input", { type: "search", placeholder: "Filter rows", "aria-label": "Filter rows" });
  #pageInput = h("input", { type: "number", min: 1, "aria-label": "Page" });
  #count = h("strong", { class: "row-count" });
  #pages = h("span");
  #head = h("tr");
  #body = h("tbody");
  #empty = h("p", { class: "empty" });
  #hint = h("p", { class: "hint muted" }, "Choose a row to see where it comes from.");
  #scroller;
  #pager;

  constructor(fold, terms, vars) {
    this.#fold = fold;
    this.#terms = terms;
    this.#detail = new Detail(terms, vars.length ? () => this.#deselect() : null);
    this.#filter.addEventListener(
      "input",
      debounced(() => this.#turn(0), 120),
    );
    this.#pageInput.addEventListener("change", () => this.#turn(Math.floor(this.#pageInput.value) - 1));
    this.#body.addEventListener("keydown", (event) => this.#onKey(event));
    this.#pager = h(
      "span",
      { class: "pager" },
      button("‹", () => this.#turn(this.#page - 1), { "aria-label": "Previous page" }),
      this.#pageInput,
      this.#pages,
      button("›", () => this.#turn(this.#page + 1), { "aria-label": "Next page" }),
    );
    const table = h(
      "table",
      { class: "rows result", role: "grid", "aria-label": "Result" },
      h("thead", {}, this.#head),
      this.#body,
    );
    this.#scroller = h("div", { class: "scroller" }, table, this.#empty);
    const legend = ["added", "changed", "removed"].map((mark) => h("span", { class: mark }, mark));
    const bar = h(
      "div",
      { class: "bar" },
      this.#count,
      h("span", { class: "legend" }, legend),
      this.#pager,
      this.#filter,
    );
    const onkeydown = (event) => event.key === "Escape" && this.#selected && this.#deselect();
    this.element = h(
      "div",
      { class: "stack", onkeydown },
      h("div", { class: "card stack" }, bar, this.#scroller),
      this.#hint,
      this.#detail.element,
    );
  }

  draw() {
    const { lines, vars, size, ready, ordered } = this.#fold;
    const wanted = this.#filter.value.trim().toLowerCase();
    const matching = wanted ? lines.filter((line) => (line.text ??= this.#text(line)).includes(wanted)) : lines;
    const pages = Math.max(1, Math.ceil(matching.length / PAGE));
    this.#page = Math.max(0, Math.min(this.#page, pages - 1));
    const shown = vars.length ? matching.slice(this.#page * PAGE, (this.#page + 1) * PAGE) : [];
    if (ordered) this.#number(lines, shown.at(-1));
    this.#drawRows(shown, ordered);
    update(
      this.#head,
      shown.length > 0 && [
        unnamed("Change", "sign"),
        ordered && unnamed("Position", "position"),
        headings(vars, shown),
      ],
    );

    const found = wanted && matching.reduce((sum, line) => sum + (line.mark === "removed" ? 0 : line.count), 0);
    update(this.#count, ready ? [wanted && `${number(found)} of `, counted(size, "row")] : "No result yet");
    update(this.#pages, `of ${number(pages)}`);
    this.#pager.hidden = pages === 1;
    if (document.activeElement !== this.#pageInput) this.#pageInput.value = this.#page + 1;
    this.#empty.hidden = shown.length > 0;
    this.#hint.hidden = Boolean(this.#selected) || !shown[0]?.provenance;
    update(this.#empty, this.#absence(wanted));

    // A query with no variables has no row to choose, so the panel shows its only one.
    const chosen = vars.length
      ? this.#selected && lines.find((line) => line.id === this.#selected)
      : lines.find((line) => line.provenance && line.mark !== "removed");
    this.#detail.draw(chosen, vars, Boolean(this.#selected));
  }

  #absence(wanted) {
    const { ready, vars, size } = this.#fold;
    if (!ready) return "Waiting for the first result.";
    if (!vars.length) return h("strong", { class: "answer" }, String(size > 0));
    return wanted && size ? "No row matches the filter." : "The result is empty. Rows will appear here as they come.";
  }

  #text(line) {
    const spellings = (term) => {
      if (term?.type === "triple") return partsOf(term).map(spellings).join("\n");
      return term?.type === "uri" ? `${term.value}\n${this.#terms.short(term.value)}` : term?.value;
    };
    return line.cells.map(spellings).join("\n").toLowerCase();
  }

  #number(lines, last) {
    let position = 0;
    for (const line of lines) {
      if (line.mark !== "removed") line.position = position++;
      if (line === last) return;
    }
  }

  #drawRows(shown, ordered) {
    const focused = this.#body.contains(document.activeElement) && document.activeElement.closest("tr");
    const index = focused ? focused.sectionRowIndex : 0;
    const drawn = new Map();
    for (const line of shown) {
      const { id, mark } = line;
      const before = this.#drawn.get(id);
      const row = before?.row ?? h("tr", { onclick: (event) => event.target.closest("a") || this.#select(id) });
      if (before?.line !== line || before.mark !== mark) {
        row.className = mark ?? "";
        put(row, sign(mark), ordered && h("td", { class: "position" }), cells(line, this.#terms));
      }
      if (ordered) update(row.cells[1], mark !== "removed" && number(line.position + 1));
      row.setAttribute("aria-selected", id === this.#selected);
      row.tabIndex = -1;
      drawn.set(id, { row, line, mark });
    }
    this.#drawn = drawn;
    const rows = [...drawn.values()].map(({ row }) => row);
    arrange(this.#body, rows);
    const stop = focused?.isConnected ? focused : (drawn.get(this.#selected)?.row ?? rows[index] ?? rows.at(-1));
    if (stop) stop.tabIndex = 0;
    if (focused && !this.#body.contains(document.activeElement)) stop?.focus({ preventScroll: true });
  }

  #turn(page) {
    this.#page = page;
    this.draw();
    this.#pageInput.value = this.#page + 1;
    this.#scroller.scrollTop = 0;
  }

  #select(id) {
    this.#selected = id;
    this.draw();
    this.#drawn.get(id)?.row.scrollIntoView({ block: "nearest" });
  }

  #deselect() {
    this.#drawn.get(this.#selected)?.row.focus();
    this.#select(null);
  }

  #onKey(event) {
    const { rows } = this.#body;
    const opens = event.key === "Enter" || event.key === " ";
    if (event.target.tagName !== "TR" || !(opens || event.key in STEPS)) return;
    event.preventDefault();
    const row = rows[Math.max(0, Math.min(event.target.sectionRowIndex + (STEPS[event.key] ?? 0), rows.length - 1))];
    row.focus();
    if (opens || this.#selected) row.click();
  }
}
