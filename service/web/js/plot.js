// The values of a numeric column over time, as steps: one line for each key, or for each row's other values.

import { h, svg } from "./dom.js";
import { clipped, instant, number } from "./format.js";
import { isNumeric } from "./terms.js";

const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [900, 150, 64, 12, 10, 10];
const MOST_LINES = 6;

/** The columns that have a number in some row, and are no part of the key. */
export function numericColumns(vars, key, events) {
  const has = (name) => events.some((event) => event.added.some(({ row }) => isNumeric(row[name])));
  return vars.filter((name) => !key.includes(name) && has(name));
}

/** From the names of rows to their points [time, value], where null ends a stretch. Those that change most come first. */
export function series(events, column, identifying, label) {
  const lines = new Map();
  const set = (name, time, value) => {
    const points = lines.get(name) ?? lines.set(name, []).get(name);
    if (points.at(-1)?.[0] === time) points.pop();
    if (points.at(-1)?.[1] !== value) points.push([time, value]);
  };
  const nameOf = (row) => identifying.map((name) => label(row[name])).join(", ") || `?${column}`;
  for (const event of events) {
    const time = Date.parse(event.time);
    for (const name of event.kind === "snapshot" ? lines.keys() : event.removed.map(({ row }) => nameOf(row)))
      set(name, time, null);
    for (const { row } of event.added) {
      const value = isNumeric(row[column]) ? Number(row[column].value) : NaN;
      if (Number.isFinite(value)) set(nameOf(row), time, value);
    }
  }
  const drawn = [...lines].filter(([, points]) => points.some(([, value]) => value !== null));
  return drawn.sort((a, b) => b[1].length - a[1].length);
}

/** `times` are those of the events, of which `chosen` is marked. */
export function plot(lines, times, chosen) {
  const shown = lines.slice(0, MOST_LINES);
  const values = shown.flatMap(([, points]) => points.map(([, value]) => value)).filter((value) => value !== null);
  const [low, high] = values.reduce(([a, b], value) => [Math.min(a, value), Math.max(b, value)], [Infinity, -Infinity]);
  const [first, last] = [times[0], times.at(-1)];
  const x = (time) => LEFT + ((time - first) / (last - first || 1)) * (WIDTH - LEFT - 3 * RIGHT);
  const y = (value) => HEIGHT - BOTTOM - (high > low ? (value - low) / (high - low) : 0.5) * (HEIGHT - TOP - BOTTOM);
  const path = (points) =>
    points
      .map(([time, value], place) => {
        const until = place + 1 < points.length ? x(points[place + 1][0]) : WIDTH - RIGHT;
        if (value === null) return "";
        return `${points[place - 1]?.[1] == null ? `M${x(time)} ` : "V"}${y(value)}H${until}`;
      })
      .join("");
  const level = (value) => [
    svg("path", { class: "level", d: `M${LEFT} ${y(value)}H${WIDTH - RIGHT}` }),
    svg("text", { x: LEFT - 8, y: y(value) + 4 }, number(Number(value.toPrecision(6)))),
  ];
  const drawing = svg(
    "svg",
    { viewBox: `0 0 ${WIDTH} ${values.length ? HEIGHT : 2 * BOTTOM}`, role: "img", "aria-label": "Changes over time" },
    values.length > 0 && [...new Set([low, high])].map(level),
    svg("path", { class: "ticks", d: times.map((time) => `M${x(time)} ${values.length ? HEIGHT : 2 * BOTTOM}v-7`).join("") }),
    shown.map(([, points], place) => svg("path", { class: `series line-${place}`, d: path(points) })),
    svg("path", { class: "chosen", d: `M${x(chosen)} 0V${HEIGHT}` }),
  );
  const ends = [first, last].map((time) => h("span", {}, instant(new Date(time).toISOString().replace(/\.\d+/, ""))));
  const names = shown.map(([name], place) => h("span", { class: `line-${place}` }, clipped(name, 40)));
  const more = lines.length > shown.length && h("span", {}, `and ${number(lines.length - shown.length)} more`);
  return [drawing, h("figcaption", { class: "muted" }, ends[0], h("span", { class: "names" }, names, more), ends[1])];
}
