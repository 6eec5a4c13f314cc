// The form's cards, for whichever model the request has.

import { byId, card, element } from "../dom.js";
import { number } from "../format.js";
import { gridFields, hint, misplacedFields, rechargeField, sideFields, wellFields } from "../forms/aquifer.js";
import { button } from "../forms/form.js";
import { mapFigure } from "../forms/map.js";
import { periodFields } from "../forms/periods.js";
import { blankPrior, priorFields } from "../forms/priors.js";
import { tableFields } from "./table.js";
import { uploadedNames, uploadedTables } from "./uploads.js";

const MATCHED_BY = { summary: "key and date", numbers: "key and index", named: "name" };

// The draft's notes belong under the map, so they move into each new form.
export const notes = byId("assumed");

/** The registered simulators, by name. */
export const simulators = new Map();

const priorFor = ({ size }) => blankPrior(size > 1 ? "gaussian_field" : "normal");

export const simulatorRequest = ({ name, parameters }) => ({
  name,
  model: { type: "simulator", name },
  prior: Object.fromEntries(parameters.map((parameter) => [parameter.name, priorFor(parameter)])),
  observations: {},
});

export function sections(form) {
  const { model } = form.data;
  if (!model) return [];
  const priors = priorFields(form);
  const own = { darcy: aquiferCards, simulator: simulatorCards }[model.type]?.(form, priors) ?? [];
  return [...own, card("What is uncertain", priors), card("Observations", observationFields(form))];
}

function aquiferCards(form) {
  const map = mapFigure(form, () => form.data.observations);
  const naming = hint("Give a number, or a name to make the value uncertain.");
  return [
    element(
      "div.beside.with-map",
      {},
      card("Map", map, misplacedFields(form)),
      element("div", {}, card("Grid", gridFields(form, ["model", "grid"])), card("Pumping wells", wellFields(form))),
    ),
    notes,
    card("Sides and recharge", naming, sideFields(form), rechargeField(form)),
    form.data.model.periods && card("Periods", periodFields(form)),
  ];
}

function simulatorCards(form, priors) {
  const simulator = simulators.get(form.data.model.name);
  if (!simulator) return [];
  const list = form.part((part) => {
    const given = Object.entries(form.data.prior ?? {}).flatMap(([name, prior]) => [name, ...(prior.names ?? [])]);
    const names = new Set(given.map((name) => name.toLowerCase()));
    const items = simulator.parameters.map((parameter) => {
      const add = () => {
        form.set(["prior", parameter.name], priorFor(parameter));
        part.rebuild();
        priors.rebuild(["prior", parameter.name, "type"]);
      };
      const lacking = !names.has(parameter.name.toLowerCase()) && button("button.quiet", "Give it a prior", add, `Give ${parameter.name} a prior`);
      return element("li", {}, element("code", {}, parameter.name), parameter.size > 1 && ` ${number(parameter.size)} values`, lacking);
    });
    return [element("ul.chips", { ariaLabel: "Parameters" }, items)];
  });
  const matching = [...new Set(simulator.outputs.map(({ type }) => MATCHED_BY[type]))].join(", or by ");
  const about = `Its parameters are below. Observations are matched to its output by ${matching}.`;
  return [card(`Simulator ${simulator.name}`, simulator.description && element("p", {}, simulator.description), hint(about), list)];
}

function observationFields(form) {
  const { file, values, covariance, relative_std: share } = form.data.observations ?? {};
  const path = (name) => ["observations", name];
  const needsFile = file !== undefined || !(values || form.data.twin);
  const files = [...new Set([file, ...uploadedNames()])].filter(Boolean).map((name) => [name, name]);
  const options = form.part(() => {
    const table = uploadedTables().find(({ name }) => name === form.get(path("file")));
    return [table && tableFields(form, ["observations"], table)];
  });
  const choose = (name) => {
    form.set(path("file"), name || undefined);
    options.rebuild();
  };
  const table = needsFile && form.choice("Table", path("file"), [["", files.length ? "Choose…" : "Drop a file first"], ...files], { choose });
  const error =
    share === undefined
      ? form.input("Error, as a standard deviation", path("std"), { placeholder: needsFile ? "The table's" : "" })
      : [form.input("Error, as a share of the value", path("relative_std")), form.input("Least error", path("min_std"))];
  return [form.row(["observations"], table, !covariance && error), options, hint("The error must cover the model's faults as well as the measurement's.")];
}
