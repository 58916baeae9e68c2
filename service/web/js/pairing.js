// Which added row stands in for which removed one. Events know only removal and addition, so "changed" is a way
// of showing the two: it never alters the result, and the old values are shown beside the new ones.

import { isNumeric, termKey } from "./terms.js";

export const sameTerm = (a, b) => termKey(a) === termKey(b);

/**
 * A map from leaving lines to arriving ones. Equal rows pair first. Two others pair if they alone have some value
 * in a column, and agree in at least half of the columns. A number identifies a row only in the first column.
 * With the columns of a `key`, they pair if they alone have its values.
 */
export function pair(leaving, arriving, key = []) {
  const successors = new Map();
  const taken = new Set();
  const link = (old, line) => {
    successors.set(old, line);
    taken.add(line);
  };
  if (!leaving.length || !arriving.length) return successors;

  const equal = grouped(leaving.toReversed(), (line) => line.key);
  for (const line of arriving) {
    const old = equal.get(line.key)?.pop();
    if (old) link(old, line);
  }
  const byKey = ({ cells }) => key.map((column) => termKey(cells[column])).join("");
  const byColumn = (_, column) => {
    return ({ cells: { [column]: term } }) => (term && (!column || !isNumeric(term)) ? termKey(term) : null);
  };
  for (const name of key.length ? [byKey] : arriving[0].cells.map(byColumn)) {
    const before = grouped(
      leaving.filter((line) => !successors.has(line)),
      name,
    );
    for (const [value, lines] of grouped(
      arriving.filter((line) => !taken.has(line)),
      name,
    )) {
      const olds = before.get(value);
      if (value !== null && lines.length === 1 && olds?.length === 1 && (key.length || alike(olds[0], lines[0])))
        link(olds[0], lines[0]);
    }
  }
  return successors;
}

function alike(a, b) {
  return 2 * a.cells.filter((term, column) => sameTerm(term, b.cells[column])).length >= a.cells.length;
}

function grouped(lines, keyOf) {
  const groups = new Map();
  for (const line of lines) {
    const key = keyOf(line);
    if (!groups.get(key)?.push(line)) groups.set(key, [line]);
  }
  return groups;
}
