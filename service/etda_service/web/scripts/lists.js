// The lists of jobs and studies, kept up to date.

import { get } from "./api.js";
import { byId, element } from "./dom.js";
import { moment, nameOf } from "./format.js";

const PAGE_SIZE = 20;
const SEARCHED_AT_ONCE = 100;
const REFRESH_MILLISECONDS = 3000;
const search = byId("search");

/** Return the newest `count` or so whose name or id holds `text`, and a cursor if more may follow. */
export async function findRuns(kind, text, count, { status, ...options }) {
  const wanted = text.trim().toLowerCase();
  const limit = wanted ? SEARCHED_AT_ONCE : Math.min(count, SEARCHED_AT_ONCE);
  const runs = [];
  let cursor = null;
  do {
    const page = await get(kind, { query: { status, limit, cursor }, ...options });
    runs.push(...page.items.filter((run) => nameOf(run).toLowerCase().includes(wanted) || run.id.startsWith(wanted)));
    cursor = page.next_cursor;
  } while (cursor && runs.length < count);
  return { runs, cursor };
}

export function showStatus(badge, { status, progress }) {
  badge.className = `status ${status}`;
  badge.textContent = status === "running" ? `running ${Math.floor(100 * progress.fraction)}%` : status;
}

class RunList {
  #rows = new Map();
  #pages = 1;
  #latest = 0;
  #list = element("ul");
  #empty = element("p.hint", { hidden: true });
  #more = element("button.quiet", { hidden: true }, "Show older");

  constructor(kind) {
    this.kind = kind;
    byId(kind).append(this.#list, this.#empty, this.#more);
    this.#more.onclick = () => {
      this.#pages += 1;
      refreshLists();
    };
  }

  async refresh() {
    const turn = ++this.#latest;
    const { runs, cursor } = await findRuns(this.kind, search.value, this.#pages * PAGE_SIZE, { ask: false });
    if (turn !== this.#latest) return;
    this.#more.hidden = !cursor;
    this.#empty.textContent = search.value ? "None has that name." : "None yet.";
    this.#empty.hidden = runs.length > 0;
    this.#show(runs);
  }

  // Rows that stay are not moved, so the keyboard's focus survives a refresh.
  #show(runs) {
    const rows = new Map(runs.map((run) => [run.id, this.#rows.get(run.id) ?? this.#row(run)]));
    for (const [id, row] of this.#rows) if (!rows.has(id)) row.remove();
    this.#rows = rows;
    runs.forEach((run, position) => {
      const [row, there] = [rows.get(run.id), this.#list.children[position] ?? null];
      if (row !== there) this.#list.insertBefore(row, there);
      showStatus(row.querySelector(".status"), run);
      row.firstChild.ariaCurrent = row.firstChild.hash === location.hash ? "page" : null;
    });
  }

  #row(run) {
    const time = element("time", { dateTime: run.created_at }, moment(run.created_at));
    const parts = [element("span.name", {}, nameOf(run)), element("span.status"), time];
    return element("li", {}, element("a", { href: `#/${this.kind}/${run.id}` }, parts));
  }
}

const lists = [new RunList("jobs"), new RunList("studies")];

export async function refreshLists() {
  const trouble = await Promise.all(lists.map((list) => list.refresh())).then(
    () => "",
    (error) => (error.status === 401 ? "An API key is needed." : error.message),
  );
  if (byId("connection").textContent !== trouble) byId("connection").textContent = trouble;
}

search.oninput = refreshLists;

export async function keepListsFresh() {
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, REFRESH_MILLISECONDS));
    // A search may read every page, which is too much to repeat.
    if (!document.hidden && !search.value) await refreshLists();
  }
}
