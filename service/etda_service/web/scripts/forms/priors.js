// A row for each prior entry, kept in step with the names that the built-in model uses.

import { element } from "../dom.js";
import { gridFields, hint } from "./aquifer.js";
import { at } from "./form.js";

const MOST_ROWS = 100;
const NAME = /^[A-Za-z]\w*$/;
const HOLDING_TEXT = ["type", "name", "file", "key", "first_row", "side_files", "start_date"];
const NEVER_UNCERTAIN = ["grid", "periods", "location", "layer"];
const LABELS = { mean: "Mean", std: "Std", log_mean: "Mean of ln", log_std: "Std of ln", low: "Low", high: "High", mode: "Mode", range: "Range" };
const TYPES = {
  normal: ["Normal", "mean", "std"],
  lognormal: ["Log-normal", "log_mean", "log_std"],
  uniform: ["Uniform", "low", "high"],
  loguniform: ["Log-uniform", "low", "high"],
  triangular: ["Triangular", "low", "mode", "high"],
  truncated_normal: ["Truncated normal", "mean", "std", "low", "high"],
  gaussian_field: ["Field", "mean", "std", "range"],
};

export function priorFields(form) {
  const part = form.part(() => {
    const names = Object.keys(form.data.prior ?? {});
    const more = names.length > MOST_ROWS && hint(`${names.length - MOST_ROWS} more are in the JSON.`);
    return [names.slice(0, MOST_ROWS).map((name) => priorRow(form, name)), more];
  });
  if (form.data.model?.type === "darcy") followModel(form, part);
  return at(["prior"], part);
}

/** A prior to fill in. A field needs a grid of its own unless the model has one. */
export const blankPrior = (type, model) => ({ type, ...(type === "gaussian_field" && !model?.grid && { grid: {} }) });

function priorRow(form, name) {
  const path = ["prior", name];
  return form.part((part) => {
    const prior = form.get(path);
    const title = element("code.entry", {}, name);
    if (!Object.hasOwn(TYPES, prior.type)) return [form.row(path, title, element("span.hint", {}, `${prior.type}: see the JSON`))];
    const choose = (type) => {
      const kept = TYPES[type].slice(1).filter((field) => field in prior);
      form.set(path, { ...blankPrior(type, form.data.model), ...Object.fromEntries(kept.map((field) => [field, prior[field]])) });
      part.rebuild();
    };
    const options = Object.entries(TYPES).map(([type, [label]]) => [type, label]);
    const menu = form.choice("Distribution", [...path, "type"], options, { of: name, choose });
    const inputs = TYPES[prior.type].slice(1).map((field) => form.input(LABELS[field], [...path, field], { of: name }));
    const grid = prior.grid && element("div.own-grid", {}, gridFields(form, [...path, "grid"], name));
    return [form.row(path, title, menu, inputs), grid];
  });
}

function* namesIn(part) {
  for (const [key, value] of Object.entries(part)) {
    if (HOLDING_TEXT.includes(key) || NEVER_UNCERTAIN.includes(key)) continue;
    if (value instanceof Object) yield* namesIn(value);
    else if (typeof value === "string" && NAME.test(value) && !["sine", "cosine"].includes(value)) yield value;
  }
}

/** A name that the model takes up gets a prior. One that it drops is put by, in case it returns. */
function followModel(form, part) {
  const putBy = new Map();
  let used = new Set(namesIn(form.data.model));
  form.addEventListener("settle", () => {
    const now = new Set(namesIn(form.data.model));
    const dropped = [...used].filter((name) => !now.has(name));
    const added = [...now].filter((name) => !used.has(name));
    used = now;
    for (const name of dropped) {
      putBy.set(name, form.get(["prior", name]));
      form.set(["prior", name], undefined);
    }
    for (const name of added.filter((name) => !Object.hasOwn(form.data.prior ?? {}, name))) {
      form.set(["prior", name], putBy.get(name) ?? blankPrior("normal"));
    }
    if (dropped.length || added.length) part.rebuild();
  });
}
