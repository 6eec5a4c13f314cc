// The points that a forecast predicts: places in the built-in model, or a simulator's responses.

import { element, errorLine, select } from "../dom.js";
import { placeOf } from "../format.js";
import { gridCentre, hint, placeRow, unusedName } from "./aquifer.js";
import { at, button, labelled, valueOf } from "./form.js";

const LABELS = { names: "Name", keys: "Key", dates: "Date", times: "Time", layers: "Layer", indices: "Index" };
const PLACEHOLDERS = { dates: "2030-12-31", layers: "0" };
const TEXTS = ["names", "keys", "dates"];
const KINDS = [["head", "Head"], ["drawdown", "Drawdown"], ["flow", "Flow"], ["log_permeability", "Log permeability"]];

/** Return the fields that a point needs, as the matched job's own observations show. */
function columnsFor(model, observed) {
  if (model.type !== "darcy") return observed.keys ? ["keys", observed.dates?.some(Boolean) ? "dates" : "indices"] : ["names"];
  const moment = model.start_date && observed.dates ? "dates" : "times";
  const isTransient = model.periods?.some(({ steady }) => !steady);
  const hasKinds = observed.kinds?.some((kind) => kind !== "head");
  return ["names", "locations", isTransient && moment, model.grid.nz > 1 && "layers", hasKinds && "kinds", observed.keys && "keys"].filter(Boolean);
}

/** Return a point, without its time, for each well and quantity that the job observed. */
function wellsOf(observed, centre) {
  const wells = observed.names.map((_, row) => {
    const [kinds, layers, keys, place] = ["kinds", "layers", "keys", "locations"].map((column) => observed[column]?.[row]);
    const names = [placeOf(observed, row), kinds !== "head" && kinds, layers && `layer ${layers}`].filter(Boolean).join(", ");
    return [JSON.stringify([place, kinds, layers, keys]), { names, kinds: kinds ?? "head", layers, keys, locations: place ?? centre }];
  });
  return [...new Map(wells.toReversed()).values()].reverse();
}

/** `add(points)` gets the chosen wells, at each of the dates or times that `column` takes. */
function wellChooser(wells, column, add) {
  const menu = select("Well", [["", "All wells"], ...wells.map(({ names }, index) => [index, names])]);
  const moments = element("input", { autocomplete: "off", placeholder: column === "dates" ? "2030-06-30; 2030-12-31" : "30; 60" });
  const errors = errorLine();
  const onclick = () => {
    const chosen = menu.value ? [wells[menu.value]] : wells;
    const texts = moments.value.split(";").map((text) => text.trim()).filter(Boolean);
    if (!column) return add(chosen);
    errors.textContent = texts.length ? "" : `Give the ${column} to predict, parted by semicolons.`;
    const timed = (well, text) => ({ ...well, names: `${well.names} ${text}`, [column]: column === "dates" ? text : valueOf(text) });
    if (texts.length) add(chosen.flatMap((well) => texts.map((text) => timed(well, text))));
  };
  const fields = [labelled("Well", "", menu), column && labelled(`${LABELS[column]}s`, "", moments)];
  return [element("div.fields", {}, fields, button("button", "Add these points", onclick)), errors];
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
        .filter((column) => column in LABELS && (column !== "keys" || !points.locations || points.kinds?.includes("flow")))
        .map((column) => form.input(LABELS[column], [...path, column, index], { of, isText: TEXTS.includes(column), placeholder: PLACEHOLDERS[column] }));
      if (points.kinds) others.push(form.choice("Kind", [...path, "kinds", index], KINDS, { of }));
      const remove = button("button.quiet", "Remove", () => change((items) => items.toSpliced(index, 1)), `Remove ${of}`);
      const place = [...path, "locations", index];
      return points.locations ? placeRow(form, place, place, of, [first, [...others, remove]]) : form.row(place, first, others, remove);
    });
    const fresh = (items, column) => {
      if (column === "locations") return gridCentre(form);
      if (column === "names") return columns.includes("locations") ? unusedName("Point", items) : null;
      if (column === "kinds") return "head";
      if (column === "keys") return columns.includes("locations") ? null : (items.at(-1) ?? observed.keys?.[0]);
      return items.at(-1) ?? null;
    };
    const add = () => change((items, column) => [...items, fresh(items, column)], [...path, columns[0], count]);
    const addAll = (chosen) => {
      const added = chosen.filter(({ names }) => !points.names?.includes(names));
      change((items, column) => [...items, ...added.map((point) => structuredClone(point[column]) ?? null)]);
    };
    const moment = ["dates", "times"].find((column) => columns.includes(column));
    const chooser = columns.includes("locations") && wellChooser(wellsOf(observed, gridCentre(form)), moment, addAll);
    const carried = form.data.model.periods ? ", and for each well at the end of each added period" : "";
    const none = `With no point of your own, the forecast is for the job's ${observed.names.length} observations${carried}.`;
    const moving = points.locations && hint("Click the map to move the point that you last edited.");
    return [rows, count ? moving : hint(none), chooser, button("button", "Add a point", add)];
  });
  return at(path, part);
}
