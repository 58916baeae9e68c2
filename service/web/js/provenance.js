// A provenance polynomial as a tree: the sum ⊕ over its products ⊗ over their tokens.

import { svg } from "./dom.js";
import { elided, instant, number, withoutScheme } from "./format.js";

const CARD = { width: 212, gap: 12, top: 104, line: 17, characters: 27 };
const SUM_Y = 18;
const PRODUCT_Y = 62;
const RADIUS = 11;
const COLOURS = 6;
const SMALLEST_SCALE = 0.8;

const tokenKey = ({ source, graph, time }) => JSON.stringify([source, graph, time]);

/** `more` says that monomials are left out. Tokens that the `former` polynomial lacked are marked as new. */
export function drawing(monomials, more, former, terms) {
  const tokens = monomials.flatMap((monomial) => monomial.from);
  const sources = [...new Set(tokens.map((token) => token.source))].sort();
  const known = former && new Set(former.flatMap((monomial) => monomial.from.map(tokenKey)));
  const cardHeight = 16 + CARD.line * (tokens.some((token) => token.graph) ? 3 : 2);
  const pitch = CARD.width + CARD.gap;
  const width = monomials.reduce((sum, monomial) => sum + Math.max(1, monomial.from.length) * pitch, more ? 90 : 0);
  const height = CARD.top + cardHeight + 4;
  const edges = [];
  const nodes = [operator("sum", width / 2, SUM_Y, "any of")];
  let left = 0;
  for (const { count, from } of monomials) {
    const span = Math.max(1, from.length) * pitch;
    const x = left + span / 2;
    edges.push(edge(width / 2, SUM_Y + RADIUS, x, PRODUCT_Y - RADIUS));
    nodes.push(operator("product", x, PRODUCT_Y, count > 1 ? `all of, ${number(count)} times` : "all of"));
    (from.length ? from : [null]).forEach((token, index) => {
      const middle = left + (index + 0.5) * pitch;
      const fresh = token && known && !known.has(tokenKey(token));
      edges.push(edge(x, PRODUCT_Y + RADIUS, middle, CARD.top));
      nodes.push(card(token, middle - CARD.width / 2, cardHeight, sources.indexOf(token?.source), fresh, terms));
    });
    left += span;
  }
  if (more) {
    edges.push(edge(width / 2, SUM_Y + RADIUS, left + 45, PRODUCT_Y - RADIUS));
    nodes.push(svg("text", { class: "note", x: left + 45, y: PRODUCT_Y + 4, "text-anchor": "middle" }, "and more"));
  }
  const size = { width, height, viewBox: `0 0 ${width} ${height}` };
  const tree = svg(
    "svg",
    { class: "provenance", role: "img", "aria-label": spoken(monomials, more), ...size },
    edges,
    nodes,
  );
  tree.style.minWidth = `${width * SMALLEST_SCALE}px`;
  return tree;
}

function edge(x1, y1, x2, y2) {
  const y = (y1 + y2) / 2;
  const bend = Math.sign(x2 - x1) * Math.min(8, Math.abs(x2 - x1) / 2);
  const d = `M${x1} ${y1}V${y - 8}Q${x1} ${y} ${x1 + bend} ${y}H${x2 - bend}Q${x2} ${y} ${x2} ${y + 8}V${y2}`;
  return svg("path", { class: "edge", d });
}

function operator(kind, x, y, note) {
  const cross = `M${-RADIUS} 0H${RADIUS}M0 ${-RADIUS}V${RADIUS}`;
  return svg(
    "g",
    { class: kind, transform: `translate(${x} ${y})` },
    svg("circle", { r: RADIUS }),
    svg("path", { d: cross, transform: kind === "product" && "rotate(45)" }),
    svg("text", { class: "note", x: RADIUS + 8, y: 4 }, note),
  );
}

/** With no token, the product is 1. */
function card(token, x, height, source, fresh, terms) {
  const texts = token
    ? [withoutScheme(token.source), token.graph && terms.short(token.graph), instant(token.time)].filter(Boolean)
    : ["1", "rests on no fact"];
  const text = (content, index) =>
    svg(
      "text",
      { class: index ? "note" : "source", x: 26, y: 21 + index * CARD.line },
      elided(content, CARD.characters),
    );
  return svg(
    "g",
    { class: `${token ? "token" : "one"}${fresh ? " fresh" : ""}`, transform: `translate(${x} ${CARD.top})` },
    token && svg("title", {}, described(token)),
    svg("rect", { width: CARD.width, height, rx: 8 }),
    token && svg("circle", { class: `colour-${source % COLOURS}`, cx: 14, cy: 17, r: 4 }),
    texts.map(text),
    fresh && svg("text", { class: "flag", x: CARD.width - 4, y: -5, "text-anchor": "end" }, "new"),
  );
}

function described({ source, graph, time }) {
  return `${source}${graph ? `, graph ${graph}` : ""}, at ${instant(time)}`;
}

function spoken(monomials, more) {
  const products = monomials.map(
    ({ count, from }) => (count > 1 ? `${count} times ` : "") + (from.map(described).join(" and ") || "no fact"),
  );
  return `Derived from ${[...products, ...(more ? ["more"] : [])].join("; or ")}`;
}
