// The frame of the page, and which view the address names: #/new, #/queries/ID or #/edit/ID.

import { json } from "./api.js";
import { composeView } from "./compose.js";
import { watchDestinations } from "./destinations.js";
import { badge, h, notice, put, update } from "./dom.js";
import { watchEndpoints } from "./endpoints.js";
import { QueryList } from "./queries.js";
import { queryView } from "./query.js";
import { isWebAddress } from "./terms.js";
import { repeat, sleep } from "./timing.js";

const byId = (id) => document.getElementById(id);
const view = byId("view");
const list = new QueryList(byId("queries"));
let showing = null;

const app = {
  /** `warnings` are shown above the view. */
  go(hash, warnings) {
    history.pushState(null, "", hash);
    show(warnings);
  },
  reload: () => show(),
  changed: () => list.refresh(),
};

async function show(warnings = []) {
  showing?.abort();
  const { signal } = (showing = new AbortController());
  try {
    const [, kind, encoded] = location.hash.match(/^#\/(new$|queries(?=\/.)|edit(?=\/.))\/?(.*)/) ?? [];
    if (!kind) {
      const [first] = (await json("queries?limit=1", { signal })).queries;
      if (!signal.aborted) location.replace(first ? `#/queries/${encodeURIComponent(first.id)}` : "#/new");
      return;
    }
    const id = decodeURIComponent(encoded) || null;
    list.current = id;
    document.title = `${id ?? "New query"} · sparqlwatch`;
    const element = await (kind === "queries" ? queryView : composeView)(id, app, signal);
    if (signal.aborted) return;
    const hadFocus = view.contains(document.activeElement);
    put(
      view,
      warnings.map((text) => notice("warn", text)),
      element,
    );
    if (hadFocus) view.focus({ preventScroll: true });
  } catch (error) {
    if (signal.aborted) return;
    put(view, h("div", { class: "page" }, notice("bad", error.message)));
    if (error.status !== 0 && error.status !== 503) return;
    await sleep(2000, signal);
    if (!signal.aborted) show();
  }
}

async function checkHealth() {
  const { status, flink, prefix, problems } = await json("health").catch((error) => error);
  const [state, label] =
    status === "ok"
      ? ["live", "serving"]
      : ["error", status ? (problems?.[0] ?? "the job does not answer") : "the service does not answer"];
  update(byId("health"), badge(state, label));
  if (prefix) byId("health").title = `Events go to the Kafka topic ${prefix}.changes`;
  // A local cluster's pages are the service's own, and a proxy may give the service another address.
  if (isWebAddress(flink ?? "")) {
    Object.assign(byId("flink"), { href: flink.endsWith("/flink") ? "flink/" : flink, hidden: false });
  }
}

byId("skip").addEventListener("click", () => view.focus());
addEventListener("hashchange", () => show());
watchEndpoints(byId("endpoints"));
watchDestinations(byId("destinations"));
repeat(checkHealth, 3000);
show();
