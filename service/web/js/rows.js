// The cells of a line, for the result and for the log of events.

import { h } from "./dom.js";
import { number } from "./format.js";
import { sameTerm } from "./pairing.js";
import { isNumeric } from "./terms.js";

const SIGNS = { added: "+", removed: "−", changed: "~" };

export function sign(mark) {
  return h("td", { class: "sign" }, mark && h("span", { role: "img", "aria-label": mark, title: mark }, SIGNS[mark]));
}

/** A changed cell has its old value too. The last cell has the count, where that is not 1. */
export function cells({ cells: row, count, mark, before }, terms) {
  const old = mark === "changed" ? before : null;
  const shown = row.map((term, column) => {
    const kind = isNumeric(term) ? "number" : "";
    if (!old || sameTerm(term, old.cells[column])) return h("td", { class: kind }, terms.brief(term));
    const both = [h("del", {}, terms.brief(old.cells[column])), " ", h("ins", {}, terms.brief(term))];
    return h("td", { class: kind }, both);
  });
  const recounted = old && old.count !== count && [h("del", {}, `×${number(old.count)}`), " "];
  return [...shown, h("td", { class: "copies" }, recounted, (recounted || count > 1) && `×${number(count)}`)];
}

/** A column is aligned like its first value in `lines`. */
export function headings(vars, lines) {
  const named = vars.map((name, column) => {
    const numeric = isNumeric(lines.find((line) => line.cells[column])?.cells[column]);
    return h("th", { scope: "col", class: numeric ? "number" : "" }, `?${name}`);
  });
  return [...named, unnamed("Copies", "copies")];
}

export function unnamed(label, kind) {
  return h("th", { scope: "col", class: kind }, h("span", { class: "unseen" }, label));
}
