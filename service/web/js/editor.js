// The query editor: a transparent textarea over a coloured copy of its text, in which a mistake is marked.

import { arrange, h } from "./dom.js";
import { highlighted } from "./highlight.js";

export class Editor {
  #copy = h("div", { class: "copy", "aria-hidden": "true" });
  #lines = [];
  #place = null;
  #input = h("textarea", {
    "aria-label": "Query",
    "aria-describedby": "problem",
    spellcheck: "false",
    autocapitalize: "off",
    autocomplete: "off",
    placeholder: "SELECT ?s ?p ?o WHERE { ?s ?p ?o }",
  });

  constructor(onInput) {
    this.#input.addEventListener("input", onInput);
    this.element = h("div", { class: "editor" }, h("div", {}, this.#copy, this.#input));
  }

  get text() {
    return this.#input.value;
  }

  set text(value) {
    this.#input.value = value;
    this.mark(null);
  }

  /** `place` has `line` and `column`, which count from 1. Columns count code points. */
  mark(place) {
    this.#place = place?.line ? place : null;
    this.#input.setAttribute("aria-invalid", Boolean(this.#place));
    this.#lines = this.text.split("\n").map((text, index) => {
      if (index + 1 === this.#place?.line) return { element: this.#faulty(text) };
      return this.#lines[index]?.text === text
        ? this.#lines[index]
        : { text, element: h("div", {}, highlighted(text)) };
    });
    arrange(
      this.#copy,
      this.#lines.map(({ element }) => element),
    );
  }

  /** Puts the caret at the mistake. */
  reveal() {
    if (!this.#place) return;
    const lines = this.text.split("\n");
    const above = lines.slice(0, this.#place.line - 1).reduce((sum, line) => sum + line.length + 1, 0);
    const offset = above + this.#offset(lines[this.#place.line - 1] ?? "");
    this.#input.focus({ preventScroll: true });
    this.#input.setSelectionRange(offset, offset);
    this.#copy.querySelector("mark")?.scrollIntoView({ block: "nearest" });
  }

  #offset(line) {
    return [...line].slice(0, (this.#place.column ?? 1) - 1).join("").length;
  }

  #faulty(text) {
    const start = this.#offset(text);
    const [word] = text.slice(start).match(/^(?:[?$]?[\p{L}\p{N}_:-]+|.|)/u);
    const parts = [
      highlighted(text.slice(0, start)),
      h("mark", {}, word),
      highlighted(text.slice(start + word.length)),
    ];
    return h("div", { class: "faulty" }, parts);
  }
}
