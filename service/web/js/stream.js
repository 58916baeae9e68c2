// One query's server-sent events, read with fetch because EventSource cannot send a token.
//
// Guarantee: `onEvent` gets each event once and whole, with its parts joined. Reading resumes from the id of the
// last whole event, so parts that a broken connection left unfinished come again. A hidden tab gives up its
// connection, since a browser allows only six to one server.

import { queryPath, request } from "./api.js";
import { sleep, visible } from "./timing.js";

const SILENCE_MS = 45_000; // The service writes something every 15 seconds.
const LONGEST_RETRY_MS = 5000;

export class Stream {
  #id;
  #handlers;
  #cursor = null;
  #running = null;

  /** `onLink` is told whether there is a connection. If `onEvent` returns false, a new snapshot is fetched. */
  constructor(id, handlers) {
    this.#id = id;
    this.#handlers = handlers;
  }

  stop() {
    this.#running?.abort();
  }

  async start() {
    this.stop();
    const { signal } = (this.#running = new AbortController());
    for (let failures = 0; !signal.aborted; failures++) {
      await visible(signal);
      const connection = new AbortController();
      const drop = () => connection.abort();
      document.addEventListener("visibilitychange", drop, { signal: connection.signal });
      try {
        const either = AbortSignal.any([signal, connection.signal]);
        const headers = this.#cursor ? { "Last-Event-ID": this.#cursor } : {};
        const response = await request(queryPath(this.#id, "/events"), { headers, signal: either });
        failures = 0;
        this.#handlers.onLink(true);
        await this.#read(lines(response.body, drop), either);
      } catch (error) {
        if (!signal.aborted) console.debug("events:", error);
      }
      drop();
      if (!signal.aborted && !document.hidden) this.#handlers.onLink(false);
      await sleep(Math.min(250 * 2 ** failures, LONGEST_RETRY_MS), signal);
    }
  }

  async #read(source, signal) {
    let parts = [];
    for await (const line of source) {
      if (signal.aborted) return;
      if (line.startsWith("data:")) parts.push(JSON.parse(line.slice(5)));
      if (!line.startsWith("id:")) continue;
      this.#cursor = line.slice(3).trim();
      if (parts.length && this.#handlers.onEvent(joined(parts)) === false) {
        this.#cursor = null;
        return;
      }
      parts = [];
    }
  }
}

function joined(parts) {
  const all = (name) => parts.flatMap((part) => part[name] ?? []);
  return { ...parts.at(-1), removed: all("removed"), added: all("added"), quads: all("quads") };
}

/** The complete lines. Each chunk is searched once, since a snapshot is one line of many megabytes. */
async function* lines(body, onSilence) {
  const reader = body.pipeThrough(new TextDecoderStream()).getReader();
  for (let unfinished = ""; ;) {
    const timer = setTimeout(onSilence, SILENCE_MS);
    const { value, done } = await reader.read().finally(() => clearTimeout(timer));
    if (done) return;
    const found = value.split("\n");
    found[0] = unfinished + found[0];
    unfinished = found.pop();
    yield* found;
  }
}
