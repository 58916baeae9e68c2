// Requests to the service. On a 401 they wait for the user to give the token, which is kept for this tab only.

import { askForToken } from "./dialogs.js";

const TOKEN = "sparqlwatch.token";
let asking = null;

/** `status` is 0 when there was no answer. `line` and `column` are a place in the query. `problems` are of health. */
export class Refusal extends Error {
  constructor(status, { error, line, column, problems }) {
    super(error);
    Object.assign(this, { status, line, column, problems });
  }
}

export const queryPath = (id, rest = "") => `queries/${encodeURIComponent(id)}${rest}`;

export async function request(path, { method, body, headers = {}, signal } = {}) {
  for (;;) {
    await asking;
    const token = sessionStorage.getItem(TOKEN);
    const response = await fetch(path, {
      method,
      signal,
      cache: "no-store",
      body: body && JSON.stringify(body),
      headers: {
        ...headers,
        ...(body && { "Content-Type": "application/json" }),
        ...(token && { Authorization: `Bearer ${token}` }),
      },
    }).catch(() => {
      throw new Refusal(0, { error: "The service does not answer." });
    });
    if (response.ok) return response;
    if (response.status !== 401) {
      const problem = await response.json().catch(() => ({}));
      throw new Refusal(response.status, { error: `The service answered ${response.status}.`, ...problem });
    }
    if (token === sessionStorage.getItem(TOKEN)) {
      asking ??= askForToken(token !== null).then((given) => {
        sessionStorage.setItem(TOKEN, given);
        asking = null;
      });
    }
  }
}

export async function json(path, options) {
  return (await request(path, options)).json();
}
