// RDF files attached to a query. They are read in the browser, and sent as text.

import { button, h, put } from "./dom.js";

const MOST_BYTES = 32 * 2 ** 20;

export class Documents {
  /** As the API takes them, but `content` is null for one that must be attached again. */
  list = [];
  #graphs;
  #items = h("ul");

  /** With `graphs`, each file can be given the name of a graph. */
  constructor(label, graphs, onError) {
    this.#graphs = graphs;
    const input = h("input", { type: "file", multiple: true });
    input.addEventListener("change", async () => {
      for (const file of [...input.files])
        await this.#attach(file).catch((error) => onError(new Error(`${file.name}: ${error.message}`)));
      input.value = "";
    });
    this.element = h(
      "div",
      { class: "documents" },
      h("label", { class: "field" }, h("span", {}, label), input),
      this.#items,
    );
  }

  write(documents, withheld) {
    this.list = documents.map((each) => ({ ...each, content: withheld ? null : each.content }));
    this.#draw();
  }

  async #attach(file) {
    const name = file.name.replace(/\.gz$/i, "");
    const content = await readText(file);
    const same = this.list.find((each) => each.name === name);
    if (same) same.content = content;
    else this.list.push({ name, content });
    this.#draw();
  }

  #draw() {
    const item = (each) => {
      const oninput = (event) => (each.graph = event.target.value.trim() || null);
      const graph = {
        value: each.graph,
        placeholder: "graph IRI, if any",
        "aria-label": `Graph of ${each.name}`,
        oninput,
      };
      const drop = () =>
        this.write(
          this.list.filter((other) => other !== each),
          false,
        );
      return h(
        "li",
        {},
        h("span", {}, each.name, each.content === null && h("em", {}, " attach again")),
        button("×", drop, { class: "quiet", "aria-label": `Take off ${each.name}` }),
        this.#graphs && h("input", graph),
      );
    };
    put(this.#items, this.list.map(item));
  }
}

/** UTF-8 or UTF-16, with or without a byte order mark, and perhaps compressed with gzip. */
async function readText(file) {
  const [first, second] = new Uint8Array(await file.slice(0, 2).arrayBuffer());
  const source =
    first === 0x1f && second === 0x8b ? file.stream().pipeThrough(new DecompressionStream("gzip")) : file.stream();
  const reader = source.getReader();
  const chunks = [];
  for (let size = 0, chunk; (chunk = (await reader.read()).value); chunks.push(chunk)) {
    if ((size += chunk.length) > MOST_BYTES) throw new Error("the page takes files of up to 32 MiB");
  }
  const bytes = new Uint8Array(await new Blob(chunks).arrayBuffer());
  const encoding =
    bytes[0] === 0xff || bytes[1] === 0 ? "utf-16le" : bytes[0] === 0xfe || bytes[0] === 0 ? "utf-16be" : "utf-8";
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    throw new Error("this is neither UTF-8 nor UTF-16 text");
  }
}
