// How delivery to each destination goes. The section is hidden while there is none.

import { json } from "./api.js";
import { badge, h, put, update } from "./dom.js";
import { counted, instant, number } from "./format.js";
import { repeat } from "./timing.js";

const KINDS = { webhook: "webhook", apprise: "chat or mail", sparql_update: "SPARQL Update", topic: "Kafka topic" };

export function watchDestinations(root) {
  const list = h("ul");
  put(root, h("header", {}, h("h2", {}, "Destinations")), list);

  async function refresh() {
    const destinations = (await json("destinations").catch(() => null))?.destinations;
    list.classList.toggle("outdated", !destinations);
    if (!destinations) return;
    root.hidden = destinations.length === 0;
    update(list, destinations.map(item));
  }

  repeat(refresh, 2000);
}

function item({ name, kind, state, queries, delivered, waiting_since: since, message }) {
  const facts = [KINDS[kind], counted(queries, "query", "queries"), `${number(delivered)} delivered`];
  return h(
    "li",
    {},
    h("div", {}, h("span", { class: "name" }, name), badge(state)),
    h("div", { class: "muted" }, facts.filter(Boolean).join(" · ")),
    since && h("div", { class: "muted" }, `waiting since ${instant(since.replace(/\.\d+/, ""))}`),
    message && h("p", {}, message),
  );
}
