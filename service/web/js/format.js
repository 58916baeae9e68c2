// Numbers and times as the page writes them. Times are in UTC, as in the events.

export const number = (value) => value.toLocaleString("en");

export const counted = (value, one, many = `${one}s`) => `${number(value)} ${value === 1 ? one : many}`;

export const instant = (iso) => iso.replace("T", " ").replace("Z", " UTC");

export const clock = (iso) => iso.slice(11, 19);

export function duration(milliseconds) {
  const seconds = Math.ceil(milliseconds / 1000);
  if (seconds < 120) return `${seconds} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

export const clipped = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);

/** Keeps both ends, which are what tells IRIs apart. */
export function elided(text, most) {
  const head = Math.floor(most * 0.4);
  return text.length > most ? `${text.slice(0, head)}…${text.slice(head + 1 - most)}` : text;
}

export const withoutScheme = (iri) => iri.replace(/^https?:\/\//, "");
