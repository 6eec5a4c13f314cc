// The built-in model's periods, in one table with every value that goes by period.

import { element } from "../dom.js";
import { capitalised } from "../format.js";
import { hint } from "./aquifer.js";
import { at, button } from "./form.js";

const DAY_MILLISECONDS = 86_400_000;
const WORDS = { source: "recharge", fixed_head: "fixed head" };
const UNSPOKEN = ["model", "boundary", "wells", "exchanges", "values", "value"];

/** Yield the path and the name of each value that goes by period. */
function* byPeriod(part, path = ["model"], words = []) {
  if (Array.isArray(part.by_period)) return yield { path: [...path, "by_period"], name: capitalised(words.join(" ") || "value") };
  for (const [key, inner] of Object.entries(part)) {
    if (!(inner instanceof Object)) continue;
    const isList = Array.isArray(part);
    const word = key === "head" && part.type === "river" ? "stage" : (WORDS[key] ?? key);
    const said = isList ? [inner.name ?? key] : UNSPOKEN.includes(key) ? [] : [word];
    yield* byPeriod(inner, [...path, isList ? Number(key) : key], [...words, ...said]);
  }
}

/** Return a period's start, as a date if the model has dates. */
function startOf({ periods, start_date: first }, index) {
  const time = periods.slice(0, index).findLast(({ steady }) => !steady)?.end ?? 0;
  if (!first || typeof time !== "number") return String(time);
  const date = new Date(Date.parse(`${first.slice(0, 10)}T${first.slice(11, 16) || "00:00"}Z`) + time * DAY_MILLISECONDS);
  return date.toJSON()?.slice(0, 16).replace("T00:00", "") ?? String(time);
}

export function periodFields(form) {
  const path = ["model", "periods"];
  const lists = () => [...byPeriod(form.data.model)];
  // What was removed from each list comes back with its period.
  const removed = new WeakMap();
  const resize = (list, count, fresh) => {
    const all = [...list, ...(removed.get(list) ?? [])];
    while (all.length < count) all.push(fresh(all.at(-1)));
    list.splice(0, Infinity, ...all.slice(0, count));
    removed.set(list, all.slice(count));
  };
  let [shown, starts] = ["", []];

  const part = form.part((part) => {
    const [periods, columns] = [form.get(path), lists()];
    const change = (count, focus) => {
      for (const column of lists()) resize(form.get(column.path), count, structuredClone);
      resize(periods, count, (last) => ({ steps: last?.steps }));
      form.set(path, periods);
      form.showValues();
      part.rebuild(focus);
    };
    shown = JSON.stringify(columns);
    starts = periods.map((_, index) => element("td", {}, startOf(form.data.model, index)));
    const rows = periods.map(({ steady }, index) => {
      const cell = (label, own, placeholder) => element("td", {}, form.input(label, own, { of: `period ${index}`, placeholder }));
      const end = cell("End", [...path, index, "end"], form.data.model.start_date && "YYYY-MM-DD");
      const timing = steady ? element("td", { colSpan: 2 }, "Steady") : [end, cell("Steps", [...path, index, "steps"], "1")];
      const values = columns.map((column) => cell(column.name, [...column.path, index]));
      return element("tr", {}, element("th", { scope: "row" }, String(index)), starts[index], timing, values);
    });
    const headings = ["Period", "Start", "End", "Steps", ...columns.map(({ name }) => name)];
    const head = element("thead", {}, element("tr", {}, headings.map((one) => element("th", { scope: "col" }, one))));
    const count = periods.length;
    const add = button("button", "Add a period", () => change(count + 1, [...path, count, "end"]));
    const remove = count > 1 && button("button.quiet", `Remove period ${count - 1}`, () => change(count - 1));
    return [
      element("div.fields", {}, element("div.table.periods", {}, element("table", {}, head, element("tbody", {}, rows)))),
      hint("To give another value a column here, type it for each period with semicolons, as in 0; -300; -500."),
      element("div.row", {}, add, remove),
    ];
  });
  form.addEventListener("settle", () => {
    if (shown !== JSON.stringify(lists())) part.rebuild();
    starts.forEach((cell, index) => (cell.textContent = startOf(form.data.model, index)));
    form.showValues();
  });
  return at(path, part);
}
