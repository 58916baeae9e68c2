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
    const kind = group !== "name" ? group : found[0].includes(":") ? "iri" : /^\d/.test(found[0]) ? "string" : "keyword";
    pieces.push(text.slice(end, found.index), h("span", { class: `syntax-${kind}` }, found[0]));
    end = found.index + found[0].length;
  }
  return [...pieces, text.slice(end)];
}

/** The lines of a plan that are not indented are its headings. */
export function planText(plan) {
  const body = (line) => line.split(/(\?\w+)/).map((piece, index) => (index % 2 ? h("span", { class: "syntax-variable" }, piece) : piece));
  return h("pre", { class: "plan" }, plan.split("\n").map((line) => [/^\S/.test(line) ? h("strong", {}, line) : body(line), "\n"]));
}
