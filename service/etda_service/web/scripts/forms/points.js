// The points that a forecast predicts: places in the built-in model, or a simulator's responses.

import { gridCentre, hint, placeRow, unusedName } from "./aquifer.js";
import { at, button } from "./form.js";

const LABELS = { names: "Name", keys: "Key", dates: "Date", times: "Time", layers: "Layer", indices: "Index" };
const PLACEHOLDERS = { dates: "2030-12-31", layers: "0" };
const TEXTS = ["names", "keys", "dates"];

/** Return the fields that a point needs, as the matched job's own observations show. */
function columnsFor(model, observed) {
  if (model.type !== "darcy") return observed.keys ? ["keys", observed.dates?.some(Boolean) ? "dates" : "indices"] : ["names"];
  const moment = model.start_date && observed.dates ? "dates" : "times";
  return ["names", "locations", model.periods && moment, model.grid.nz > 1 && "layers"].filter(Boolean);
}

export function pointFields(form, observed) {
  const path = ["observations"];
  const part = form.part((part) => {
    const points = form.get(path) ?? {};
    if (Object.values(points).some((column) => !Array.isArray(column))) return [hint("They are read from the same file as before.")];
    const columns = Object.keys(points).length ? Object.keys(points) : columnsFor(form.data.model, observed);
    const count = points[columns[0]]?.length ?? 0;
    const change = (changed, focus) => {
      const next = Object.fromEntries(columns.map((column) => [column, changed(points[column] ?? [], column)]));
      form.set(path, next[columns[0]].length ? next : undefined);
      part.rebuild(focus);
    };
    const rows = Array.from({ length: count }, (_, index) => {
      const of = `point ${index + 1}`;
      const [first, ...others] = columns
        .filter((column) => column in LABELS)
        .map((column) => form.input(LABELS[column], [...path, column, index], { of, isText: TEXTS.includes(column), placeholder: PLACEHOLDERS[column] }));
      const remove = button("button.quiet", "Remove", () => change((items) => items.toSpliced(index, 1)), `Remove ${of}`);
      const place = [...path, "locations", index];
      return points.locations ? placeRow(form, place, place, of, [first, [...others, remove]]) : form.row(place, first, others, remove);
    });
    const fresh = (items, column) => {
      if (column === "locations") return gridCentre(form);
      if (column === "names") return points.keys || !columns.includes("locations") ? null : unusedName("Point", items);
      return items.at(-1) ?? (column === "keys" ? observed.keys?.[0] : null);
    };
    const add = () => change((items, column) => [...items, fresh(items, column)], [...path, columns[0], count]);
    const none = `With no point of your own, the forecast is for the job's ${observed.names.length} observations.`;
    const moving = points.locations && hint("Click the map to move the point that you last edited.");
    return [rows, count ? moving : hint(none), button("button", "Add a point", add)];
  });
  return at(path, part);
}
