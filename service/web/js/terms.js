// RDF terms as elements. They are always text, and only an http or https IRI becomes a link.

import { h } from "./dom.js";
import { clipped } from "./format.js";

const XSD = "http://www.w3.org/2001/XMLSchema#";
const NUMERIC = /^(decimal|double|float|\w*(integer|int|long|short|byte))$/i;
const BRIEF_CHARACTERS = 200;
const WELL_KNOWN = [
  ["xsd", XSD],
  ["rdf", "http://www.w3.org/1999/02/22-rdf-syntax-ns#"],
  ["rdfs", "http://www.w3.org/2000/01/rdf-schema#"],
];

export const isNumeric = (term) =>
  Boolean(term?.datatype?.startsWith(XSD)) && NUMERIC.test(term.datatype.slice(XSD.length));

/** The subject, predicate and object of a triple term. */
export const partsOf = ({ value }) => [value.subject, value.predicate, value.object];

export function termKey(term) {
  if (!term) return " ";
  if (term.type === "triple") return `t${partsOf(term).map(termKey).join("")}`;
  const { type, value, datatype = "", "xml:lang": language = "", "its:dir": direction = "" } = term;
  return `${type[0]}${value.length}:${value}${datatype}@${language}${direction} `;
}

export const isWebAddress = (iri) => /^https?:\/\//i.test(iri);

/** Writes terms with the prefixes that a query declares. */
export class Terms {
  #prefixes;

  constructor(query) {
    const declared = [...query.matchAll(/\bPREFIX\s+([^\s:]{0,100}):\s*<([^<>\s]+)>/gi)].map((found) => found.slice(1));
    this.#prefixes = [...new Map([...WELL_KNOWN, ...declared])].sort((a, b) => b[1].length - a[1].length);
  }

  short(iri) {
    const found = this.#prefixes.find(([, namespace]) => iri.startsWith(namespace));
    return found ? `${found[0]}:${iri.slice(found[1].length)}` : iri;
  }

  /** For a table. Its links are no tab stops: the row's own panel has them. */
  brief(term) {
    return this.#element(term, false);
  }

  whole(term) {
    return this.#element(term, true);
  }

  #element(term, whole) {
    if (!term) return h("span", { class: "unbound", title: "unbound" }, "–");
    const { type, value, datatype, "xml:lang": language, "its:dir": direction } = term;
    if (type === "triple") {
      const parts = partsOf(term).flatMap((part) => [this.#element(part, whole), " "]);
      return h("span", { class: "triple" }, "<<( ", parts, ")>>");
    }
    if (type === "bnode") return h("span", { class: "bnode" }, `_:${value}`);
    if (type === "uri") {
      const text = whole ? value : clipped(this.short(value), BRIEF_CHARACTERS);
      const link = { href: value, target: "_blank", rel: "noopener noreferrer", tabindex: whole ? null : -1 };
      return isWebAddress(value)
        ? h("a", { class: "iri", title: value, ...link }, text)
        : h("span", { class: "iri" }, text);
    }
    const tag = language && `@${language}${direction ? `--${direction}` : ""}`;
    const note = tag || (datatype && (whole || !datatype.startsWith(XSD)) && this.short(datatype));
    const text = h("bdi", { dir: direction }, (whole ? value : clipped(value, BRIEF_CHARACTERS)) || h("small", {}, '""'));
    return h("span", { class: "literal", title: datatype && this.short(datatype) }, text, note && h("small", {}, note));
  }
}
