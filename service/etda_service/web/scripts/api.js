// The public API. Everything goes through fetch, since a link or an image cannot carry a key.

import { element } from "./dom.js";
import { hasEnded } from "./format.js";
import { askForKey, currentKey } from "./key.js";

const RETRY_MILLISECONDS = 2000;

/** A refusal. `faults` are {field, cause, remedy, remedy_parts}; `status` is 0 if nothing answered. */
export class Problem extends Error {
  constructor(message, { status = 0, faults = [] } = {}) {
    super(message);
    Object.assign(this, { status, faults });
  }
}

/** `path` starts below /v1. With `ask: false`, a missing key is an error and not a question. */
export async function call(path, { query = {}, ask = true, headers = {}, ...options } = {}) {
  const search = new URLSearchParams(Object.entries(query).filter(([, value]) => value));
  for (;;) {
    const key = currentKey();
    const authorization = key ? { Authorization: `Bearer ${key}` } : {};
    const response = await fetch(`v1/${path}${search.size ? "?" : ""}${search}`, {
      ...options,
      headers: { ...headers, ...authorization },
    }).catch((error) => {
      throw options.signal?.aborted ? error : new Problem("The service is not answering.");
    });
    if (response.ok) return response;
    if (response.status === 401 && ask && (key !== currentKey() || (await askForKey()))) continue;
    const { detail, errors } = await response.json().catch(() => ({}));
    const message = detail ?? `The service answered with status ${response.status}.`;
    throw new Problem(message, { status: response.status, faults: errors });
  }
}

export const get = async (path, options) => (await call(path, options)).json();

export const post = (path, document) =>
  get(path, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(document) });

export async function download(path, query, name) {
  const href = URL.createObjectURL(await (await call(path, { query })).blob());
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** Show each state of a job or study, across outages, and return the last. */
export async function follow(path, signal, show) {
  for (;;) {
    try {
      for await (const run of events(await call(`${path}/events`, { signal }))) {
        show(run);
        if (hasEnded(run)) return run;
      }
    } catch (error) {
      if (signal.aborted || (error.status >= 400 && error.status < 500)) throw error;
    }
    await new Promise((resolve) => setTimeout(resolve, RETRY_MILLISECONDS));
  }
}

async function* events(response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = "";
  for (let piece = await reader.read(); !piece.done; piece = await reader.read()) {
    const lines = (unfinished + piece.value).split("\n");
    unfinished = lines.pop();
    yield* lines.filter((line) => line.startsWith("data:")).map((line) => JSON.parse(line.slice(5)));
  }
}
