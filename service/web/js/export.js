// The menu that saves a query's current result as a file.

import { queryPath, request } from "./api.js";
import { button, h } from "./dom.js";

const FORMATS = [
  { format: "csv", label: "CSV", extension: "csv" },
  { format: "tsv", label: "TSV", extension: "tsv" },
  { format: "json", label: "SPARQL JSON", extension: "srj" },
  { format: "prov", label: "PROV-O", extension: "ttl" },
];

/** `attempt` runs the saving, and shows its failure. */
export function exportMenu({ id, options }, attempt, signal) {
  const opener = h("summary", { class: "button" }, "Export");
  const close = () => {
    menu.open = false;
    opener.focus();
  };
  const item = (kind) =>
    button(kind.label, () => {
      close();
      attempt(() => save(id, kind));
    });
  const items = FORMATS.filter(({ format }) => format !== "prov" || options.provenance).map(item);
  const onkeydown = (event) => event.key === "Escape" && close();
  const menu = h("details", { class: "menu", onkeydown }, opener, h("div", {}, items));
  document.addEventListener("click", (event) => (menu.open &&= menu.contains(event.target)), { signal });
  return menu;
}

/** A plain link could not carry the token. */
async function save(id, { format, extension }) {
  const response = await request(queryPath(id, `/result?format=${format}&wait=0`));
  const href = URL.createObjectURL(await response.blob());
  h("a", { href, download: `${id}.${extension}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
