// A query's events folded into the lines of its table.
//
// Invariant: the lines that are not marked "removed" are the query's result. Under ORDER BY there is one line for
// each copy of a row, at its position. Otherwise there is one for each distinct row, which keeps its place when it
// changes. Marks, and removed lines, stay until `expire` takes them away.

import { pair } from "./pairing.js";
import { termKey } from "./terms.js";

/** Removed lines that stay in view. More would crowd the result off its first page. */
const MOST_GHOSTS = 25;

/** The event does not follow from the lines, which are left as they were. */
export class OutOfStep extends Error {}

/** A binding as an array in the order of `vars`. A variable may well be named `constructor`. */
export const cellsOf = (row, vars) => vars.map((name) => (Object.hasOwn(row, name) ? row[name] : null));

const samePolynomial = (a, b) => JSON.stringify(a.provenance) === JSON.stringify(b.provenance);

export class Fold {
  lines = [];
  vars = [];
  ready = false;
  ordered = false;
  /** The number of rows, counting each copy. */
  size = 0;
  #byKey = new Map();
  #marked = [];
  #ghosts = [];
  #ids = 0;

  /** Takes a snapshot or a change. Gives the lines that it marked. */
  apply(event, now) {
    const snapshot = event.kind === "snapshot";
    if (!snapshot && !this.ready) return [];
    this.vars = event.vars;
    this.ordered ||= Boolean((event.added[0] ?? event.removed[0])?.positions);
    const present = snapshot || this.ordered ? this.lines.filter((line) => line.mark !== "removed") : null;
    const [leaving, arriving] = this.ordered ? this.#moves(event, present) : this.#counts(event, present);
    const key = (event.key ?? []).map((name) => this.vars.indexOf(name));
    const successors = pair(leaving, arriving, key);
    const predecessors = new Map([...successors].map(([old, line]) => [line, old]));
    const marked = [];
    for (const line of arriving) {
      const old = predecessors.get(line);
      line.id = old?.id ?? ++this.#ids;
      if (snapshot && old?.key === line.key && old.count === line.count && samePolynomial(old, line)) continue;
      if (old) line.before = { cells: old.cells, count: old.count, provenance: old.provenance };
      if (this.ready) marked.push(Object.assign(line, { mark: old ? "changed" : "added", at: now }));
    }
    const gone = leaving.filter((line) => !successors.has(line));
    this.#ghosts = [...gone, ...this.#ghosts].slice(0, MOST_GHOSTS);
    this.#rearrange(new Set(leaving), arriving, successors, new Set(this.#ghosts));
    for (const line of gone) marked.push(Object.assign(line, { mark: "removed", at: now, before: null }));
    for (const line of leaving) this.size -= line.count;
    for (const line of arriving) this.size += line.count;
    if (marked.length) this.#marked.push([now, marked]);
    this.ready = true;
    return marked;
  }

  /** Drops the marks made before `time`. Gives whether there were any. */
  expire(time) {
    const old = (line) => line.at < time;
    const any = this.#marked[0]?.[0] < time;
    while (this.#marked[0]?.[0] < time) {
      for (const line of this.#marked.shift()[1]) if (old(line) && line.mark !== "removed") line.mark = null;
    }
    if (any) this.lines = this.lines.filter((line) => !(line.mark === "removed" && old(line)));
    return any;
  }

  #line(entry, count, position = null) {
    const cells = cellsOf(entry.row, this.vars);
    const { provenance, provenance_truncated: truncated } = entry;
    const key = cells.map(termKey).join("");
    return { id: 0, key, cells, count, position, provenance, truncated, mark: null, at: 0, before: null, text: null };
  }

  /** The lines that leave and those that arrive, under ORDER BY. */
  #moves(event, present) {
    const copies = (entries) => entries.flatMap((entry) => entry.positions.map((at) => this.#line(entry, 1, at)));
    const arriving = copies(event.added).sort((a, b) => a.position - b.position);
    if (event.kind === "snapshot") return [present, arriving];
    const leaving = copies(event.removed).map(({ position, key }) => {
      if (present[position]?.key !== key) throw new OutOfStep();
      return present[position];
    });
    if (arriving.at(-1)?.position >= present.length - leaving.length + arriving.length) throw new OutOfStep();
    return [leaving, arriving];
  }

  /** The same with no order: a row whose count changes leaves, and arrives with the new one. */
  #counts(event, present) {
    const held = event.kind === "snapshot" ? new Map() : this.#byKey;
    const touched = new Map();
    for (const [entries, sign] of [
      [event.removed, -1],
      [event.added, 1],
    ]) {
      for (const entry of entries) {
        const line = this.#line(entry, sign * entry.count);
        line.count += (touched.get(line.key) ?? held.get(line.key))?.count ?? 0;
        if (line.count < 0) throw new OutOfStep();
        touched.set(line.key, line);
      }
    }
    const leaving = present ?? [...touched.keys()].map((key) => held.get(key)).filter(Boolean);
    for (const [key, line] of touched) {
      if (line.count) held.set(key, line);
      else held.delete(key);
    }
    this.#byKey = held;
    return [leaving, [...touched.values()].filter((line) => line.count)];
  }

  #rearrange(leaving, arriving, successors, ghosts) {
    const placed = new Set(this.ordered ? [] : successors.values());
    const waiting = arriving.filter((line) => !placed.has(line));
    const lines = [];
    let position = 0;
    let next = 0;
    const due = () => waiting[next]?.position === position;
    const admit = () => {
      lines.push(waiting[next++]);
      position++;
    };
    for (const line of this.lines) {
      if (ghosts.has(line)) {
        lines.push(line);
      } else if (line.mark !== "removed" && !leaving.has(line)) {
        while (due()) admit();
        lines.push(line);
        position++;
      } else if (successors.has(line)) {
        if (!this.ordered) lines.push(successors.get(line));
        else if (due()) admit();
      }
    }
    this.lines = lines.concat(waiting.slice(next));
  }
}
