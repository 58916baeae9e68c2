// Colour for SPARQL and for plans. It only splits the text: the service is the judge of what a query means.

import { h } from "./dom.js";

const LONGEST = 50_000;
const TOKEN =
  /(?<iri><[^<>\s"]*>)|(?<string>"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*')|(?<comment>#.*)|(?<variable>[?$][\p{L}\p{N}_]+)|(?<name>[\p{L}\p{N}_:][\p{L}\p{N}_:-]*)/gu;

/** Strings and elements, whose text together is `text`. */
export function highlighted(text) {
  if (text.length > LONGEST) return [text];
  const pieces = [];
  let end = 0;
  for (const found of text.matchAll(TOKEN)) {
    const group = Object.keys(found.groups).find((name) => found.groups[name]);
    const kind =
      group !== "name" ? group : found[0].includes(":") ? "iri" : /^\d/.test(found[0]) ? "string" : "keyword";
    pieces.push(text.slice(end, found.index), h("span", { class: `syntax-${kind}` }, found[0]));
    end = found.index + found[0].length;
  }
  return [...pieces, text.slice(end)];
}

/** Lines that are not indented are headings. A long line wraps at its own indent. */
export function planText(plan) {
  const coloured = (piece, index) => (index % 2 ? h("span", { class: "syntax-variable" }, piece) : piece);
  const lines = plan.split("\n").map((text) => {
    const indent = text.search(/\S|$/);
    const line = h("span", {}, indent ? text.split(/(\?\w+)/).map(coloured) : h("strong", {}, text), "\n");
    line.style.setProperty("--indent", `${indent + 2}ch`);
    return line;
  });
  return h("pre", { class: "plan" }, lines);
}
