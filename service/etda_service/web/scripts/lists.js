// The lists of jobs and studies, kept up to date.

import { get } from "./api.js";
import { byId, element } from "./dom.js";
import { moment, nameOf } from "./format.js";

const PAGE_SIZE = 20;
const REFRESH_MILLISECONDS = 3000;

export function showStatus(badge, { status, progress }) {
  badge.className = `status ${status}`;
  badge.textContent = status === "running" ? `running ${Math.floor(100 * progress.fraction)}%` : status;
}

class RunList {
  #rows = new Map();
  #pages = 1;
  #latest = 0;
  #list = element("ul");
  #empty = element("p.hint", { hidden: true }, "None yet.");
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
    const runs = [];
    let cursor = null;
    for (let count = 0; count < this.#pages && (cursor || !count); count++) {
      const page = await get(this.kind, { query: { limit: PAGE_SIZE, cursor }, ask: false });
      runs.push(...page.items);
      cursor = page.next_cursor;
    }
    if (turn !== this.#latest) return;
    this.#more.hidden = !cursor;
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

export async function keepListsFresh() {
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, REFRESH_MILLISECONDS));
    if (!document.hidden) await refreshLists();
  }
}
