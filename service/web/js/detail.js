// The panel for one row: its provenance, and its terms in full.

import { button, h, put } from "./dom.js";
import { counted } from "./format.js";
import { drawing } from "./provenance.js";

const FIRST_MONOMIALS = 6;

export class Detail {
  #terms;
  #shown = null;
  #summary = h("span", { class: "muted" });
  #content = h("div", { class: "scroller", tabindex: 0 });

  /** With no `onClose`, the panel cannot be closed. */
  constructor(terms, onClose) {
    this.#terms = terms;
    const close = onClose && button("Close", onClose, { class: "quiet end" });
    const bar = h("div", { class: "bar" }, h("h2", {}, "Why this row"), this.#summary, close);
    this.element = h("section", { class: "card stack detail", "aria-label": "Row", hidden: true }, bar, this.#content);
  }

  /** With no line the panel closes, unless it is to `linger` on a row that has left the result. */
  draw(line, vars, linger = false) {
    this.element.hidden = !line && !linger;
    if (line && line !== this.#shown) this.#fill(line, vars, FIRST_MONOMIALS);
    if (!line || line.mark === "removed") put(this.#summary, "This row has left the result.");
    this.#shown = line;
  }

  #fill(line, vars, most) {
    const { provenance, truncated, before } = line;
    const values = vars.map((name, column) =>
      h("div", {}, h("dt", {}, `?${name}`), h("dd", {}, this.#terms.whole(line.cells[column]))),
    );
    if (!provenance) {
      put(this.#summary, "Register the query with provenance to see where its rows come from.");
      put(this.#content, h("dl", {}, values));
      return;
    }
    const sources = new Set(provenance.flatMap((monomial) => monomial.from.map((token) => token.source)));
    const ways = provenance.reduce((sum, monomial) => sum + monomial.count, 0);
    put(
      this.#summary,
      truncated && "More than ",
      `${counted(ways, "derivation")} from ${counted(sources.size, "source")}`,
    );
    const hidden = provenance.length > most;
    const figure = h(
      "figure",
      { tabindex: 0 },
      drawing(provenance.slice(0, most), hidden || truncated, before?.provenance, this.#terms),
    );
    const all = hidden && button(`Draw all ${provenance.length} products`, () => this.#fill(line, vars, Infinity));
    put(this.#content, h("div", { class: "sides" }, h("div", {}, h("dl", {}, values), all), figure));
    figure.scrollLeft = (figure.scrollWidth - figure.clientWidth) / 2;
  }
}
