// The fields for a query's options, by the names that the API gives them.

import { Documents } from "./documents.js";
import { h } from "./dom.js";

const text = (placeholder) => h("input", { placeholder, autocomplete: "off", spellcheck: "false" });
/** The first value is the default, and is not sent. */
const choice = (...values) =>
  h(
    "select",
    {},
    values.map((value, index) => h("option", { value: index ? value : "" }, value)),
  );

export function field(label, control, hint) {
  const id = `field-${label.toLowerCase().replaceAll(" ", "-")}`;
  control.id = id;
  if (hint) control.setAttribute("aria-describedby", `${id}-hint`);
  const note = hint && h("small", { id: `${id}-hint` }, hint);
  return h("div", { class: "field" }, h("label", { for: id }, label), control, note);
}

export class Options {
  #plain = {
    endpoint: text("https://example.org/sparql"),
    every: text("adaptive"),
    changes: text("kafka:TOPIC, https://… or mqtt://…"),
    confirm: h("input", { type: "number", min: 1, placeholder: "1" }),
    base: text(),
    parallelism: h("input", { type: "number", min: 1, placeholder: "the job's" }),
    bind: choice("auto", "on", "off"),
    bloom: choice("auto", "on", "off"),
    stream_format: text("recognised"),
    time_predicate: text("prov:generatedAtTime"),
    time_unit: choice("by size", "s", "ms", "us", "ns"),
    lateness: text("0s"),
    since: text("now"),
    notify: choice("bindings", "signal", "event"),
    matching: choice("osma", "csma"),
  };
  #switches = { provenance: h("input", { type: "checkbox" }), verbatim: h("input", { type: "checkbox" }) };
  #lists = { key: text("company"), to: text("none") };
  #group = null;
  #streams = h("textarea", { rows: 1, placeholder: "IRI=kafka:TOPIC", spellcheck: "false" });
  #documents;

  /** `onReading` is called when an option changes that decides how the text is read. */
  constructor(onError, onReading) {
    const plain = this.#plain;
    for (const control of [plain.base, plain.endpoint, this.#switches.verbatim])
      control.addEventListener("input", onReading);
    this.#documents = {
      data: new Documents("Data", true, onError),
      catalog: new Documents("VoID catalogs", false, onError),
    };
    this.common = [
      field("Endpoint", plain.endpoint, "Answers what is outside any SERVICE"),
      field("Poll every", plain.every, "Like 500ms, 30s or PT5M"),
      h("label", { class: "check" }, this.#switches.provenance, "Provenance"),
    ];
    const group = (title, ...fields) =>
      h("fieldset", {}, h("legend", {}, title), h("div", { class: "fields" }, fields));
    this.more = h(
      "details",
      { class: "more" },
      h("summary", {}, "Polling, files, streams and joins"),
      group(
        "Polling",
        field("Confirm", plain.confirm, "Polls in a row that must differ before a change counts"),
        h("label", { class: "check" }, this.#switches.verbatim, "Send the text verbatim"),
      ),
      group(
        "Delivery",
        field("Key", this.#lists.key, "Variables that identify a row, so that changes show as updates"),
        field("Deliver to", this.#lists.to, "Names of destinations in the configuration"),
      ),
      group("Feed", field("Changes", plain.changes, "Keeps a graph current or, with an endpoint, says when to poll")),
      group("Files", this.#documents.data.element, this.#documents.catalog.element, field("Base IRI", plain.base)),
      group(
        "Streams",
        field("Topics", this.#streams, "One a line, also IRI=https://… or IRI=mqtt://…. Other streams are those of publish"),
        field("Since", plain.since, "A time, or a duration before now"),
        field("Lateness", plain.lateness, "How long to wait for events out of order"),
        field("Format", plain.stream_format),
        field("Time predicate", plain.time_predicate),
        field("Time unit", plain.time_unit, "Of times that are numbers"),
        field("Notify", plain.notify),
        field("Matching", plain.matching),
      ),
      group(
        "Joins",
        field("Buckets", plain.parallelism),
        field("Bind joins", plain.bind),
        field("Bloom prefilter", plain.bloom),
      ),
    );
  }

  get reading() {
    const { base, endpoint, verbatim } = this.draft();
    return { base, endpoint, verbatim };
  }

  /** With `withheld`, the documents are as the service lists them: with no content. */
  write(options, withheld) {
    for (const [name, control] of Object.entries(this.#plain)) control.value = options[name] ?? "";
    for (const [name, documents] of Object.entries(this.#documents)) documents.write(options[name] ?? [], withheld);
    for (const [name, control] of Object.entries(this.#switches)) control.checked = Boolean(options[name]);
    for (const [name, control] of Object.entries(this.#lists)) control.value = (options[name] ?? []).join(" ");
    this.#group = options.group;
    this.#streams.value = Object.entries(options.stream ?? {})
      .map((pair) => pair.filter(Boolean).join("="))
      .join("\n");
    this.more.open = Object.keys(options).some((name) => !["endpoint", "every", "provenance"].includes(name));
  }

  /** The options that are set, whether or not they are complete. */
  draft() {
    const options = {};
    for (const [name, control] of Object.entries(this.#plain)) {
      const value = control.value.trim();
      if (value) options[name] = control.type === "number" ? Number(value) : value;
    }
    for (const [name, { list }] of Object.entries(this.#documents)) if (list.length) options[name] = list;
    for (const [name, control] of Object.entries(this.#switches)) if (control.checked) options[name] = true;
    for (const [name, control] of Object.entries(this.#lists)) {
      const names = control.value.split(/[\s,]+/).filter(Boolean);
      if (names.length) options[name] = names;
    }
    if (this.#group) options.group = this.#group;
    const lines = this.#streams.value
      .split("\n")
      .map((line) => line.trim())
      .filter(Boolean);
    const pair = (line) => line.match(/^(.*?)=((?:https?|mqtts?):\/\/.*)$/i) ?? line.match(/^(.*)=(.*)$/);
    if (lines.length) options.stream = Object.fromEntries(lines.map((line) => pair(line)?.slice(1) ?? [line, ""]));
    return options;
  }

  read() {
    const options = this.draft();
    const missing = [...(options.data ?? []), ...(options.catalog ?? [])].find(({ content }) => content === null);
    if (missing) throw new Error(`Attach ${missing.name} again, or take it off: the service does not give files back.`);
    return options;
  }
}
