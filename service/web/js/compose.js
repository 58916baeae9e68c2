// Writing a query, or changing one. Its text is checked while it is typed, with no options, so no endpoint is asked.

import { json, queryPath } from "./api.js";
import { confirmed } from "./dialogs.js";
import { button, h, notice, put } from "./dom.js";
import { Editor } from "./editor.js";
import { EXAMPLES } from "./examples.js";
import { planText } from "./highlight.js";
import { Options, field } from "./options.js";
import { debounced } from "./timing.js";

const BLANK = { id: "", query: "", options: {} };
/** A new query that was left unregistered comes back with the form. */
let draft = BLANK;

/** With `editing`, the form starts as that registered query. */
export async function composeView(editing, app, signal) {
  const start = editing ? await json(queryPath(editing), { signal }) : draft;
  const id = h("input", {
    required: true,
    maxlength: 200,
    placeholder: "prices",
    autocomplete: "off",
    spellcheck: "false",
  });
  const checkSoon = debounced(check, 600);
  const edited = () => {
    editor.mark(null);
    put(problem);
    put(plan);
    checkSoon();
  };
  const editor = new Editor(edited);
  const options = new Options((error) => refuse(error), edited);
  const problem = h("div", { id: "problem", role: "alert" });
  const plan = h("div");
  const submit = h("button", { class: "primary", title: "Ctrl+Enter" }, editing ? "Save" : "Register");
  const body = () => ({ query: editor.text, ...options.read() });
  let busy = false;
  let registered = false;

  function load(from, withheld = false) {
    id.value = from.id;
    editor.text = from.query;
    options.write(from.options, withheld);
    put(problem);
    put(plan);
  }

  function refuse(error) {
    editor.mark(error);
    put(
      problem,
      notice("bad", error.message, error.line && button("Go there", () => editor.reveal(), { class: "quiet" })),
    );
  }

  async function check() {
    const query = editor.text;
    if (!query.trim() || signal.aborted) return;
    const reading = options.reading;
    await json("explain", { method: "POST", body: { query, ...reading }, signal }).catch((error) => {
      if (error.line && query === editor.text && JSON.stringify(reading) === JSON.stringify(options.reading))
        refuse(error);
    });
  }

  async function attempt(work) {
    if (busy) return;
    form.setAttribute("aria-busy", (busy = true));
    put(problem);
    try {
      await work();
    } catch (error) {
      refuse(error);
      problem.scrollIntoView({ block: "nearest" });
      editor.reveal();
    }
    form.setAttribute("aria-busy", (busy = false));
  }

  async function explain() {
    const found = await json("explain", { method: "POST", body: body() });
    put(
      plan,
      found.warnings.map((text) => notice("warn", text)),
      h("div", { class: "card" }, planText(found.plan)),
    );
    plan.scrollIntoView();
  }

  async function register() {
    const name = id.value.trim();
    if (/^\.*$|\//.test(name)) throw new Error("An id starts with a letter or digit, and has no slash.");
    const definition = body();
    const absent = (error) => (error.status === 404 ? null : Promise.reject(error));
    if (name !== editing && (await json(queryPath(name)).catch(absent))) {
      if (!(await confirmed(`Replace ${name}?`, "A query with this id is registered already.", "Replace"))) return;
    }
    const { warnings } = await json(queryPath(name), { method: "PUT", body: definition });
    registered = true;
    app.changed();
    if (!signal.aborted) app.go(`#/queries/${encodeURIComponent(name)}`, warnings);
    else if (!editing) draft = BLANK;
  }

  const examples = EXAMPLES.map((example) => button(example.title, () => load(example), { class: "chip" }));
  const form = h(
    "form",
    {
      class: "page compose",
      onsubmit: (event) => {
        event.preventDefault();
        attempt(register);
      },
      onkeydown: (event) => {
        if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) form.requestSubmit();
      },
    },
    h("header", { class: "heading" }, h("h1", {}, editing ? `Edit ${editing}` : "New query")),
    !editing &&
      h(
        "div",
        { class: "examples", role: "group", "aria-label": "Examples" },
        h("span", { class: "muted" }, "Start from"),
        examples,
      ),
    editor.element,
    problem,
    h("div", { class: "fields" }, field("Id", id, "Names the query in the API and in Kafka"), options.common),
    options.more,
    plan,
    h(
      "div",
      { class: "actions" },
      submit,
      button("Explain", () => attempt(explain)),
    ),
  );
  load(start, Boolean(editing));
  signal.addEventListener("abort", () => {
    if (editing) return;
    draft = registered ? BLANK : { id: id.value, query: editor.text, options: options.draft() };
  });
  return form;
}
