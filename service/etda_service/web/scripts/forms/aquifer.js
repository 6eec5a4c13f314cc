// The built-in model's grid, sides, pumping wells, recharge and periods.

import { element } from "../dom.js";
import { capitalised, placeOf } from "../format.js";
import { at, button } from "./form.js";
import { gridEdges, sideKind } from "./map.js";

const SIDES = { west: ["southwest", "northwest"], east: ["southeast", "northeast"], south: ["southwest", "southeast"], north: ["northwest", "northeast"] };
const SIDE_KINDS = [["line", "Sloping head"], ["head", "Level head"], ["closed", "Closed"], ["flux", "Inflow per length"]];
const NOT_BY_ROW = ["doubts", "no_data", "report_dates", "drop_violations"];

export const hint = (text) => element("p.hint", {}, text);

/** `of` names the field whose grid it is, if it is not the model's. */
export function gridFields(form, path, of = "") {
  const grid = form.get(path) ?? {};
  const input = (label, ...steps) => form.input(label, [...path, ...steps], { of });
  const pair = (name, labels) => labels.map((label, axis) => input(label, name, axis));
  const isEven = grid.dx === undefined && grid.dy === undefined;
  return [
    form.row(path, input("Columns", "nx"), input("Rows", "ny")),
    isEven && form.row([...path, "size"], pair("size", ["Width", "Height"])),
    grid.origin && form.row([...path, "origin"], pair("origin", ["West edge", "South edge"])),
  ];
}

export function sideFields(form) {
  const rows = Object.entries(SIDES).map(([name, corners]) => {
    const path = ["model", "boundary", name];
    const earlier = {};
    return form.part((part) => {
      const side = form.get(path) ?? { type: "head", value: 0 };
      const isLine = "start" in side || "end" in side;
      const kind = isLine && side.type === "head" ? "line" : sideKind(side);
      const choose = (chosen) => {
        earlier[kind] = form.get(path) ?? side;
        form.set(path, earlier[chosen] ?? newSide(form, chosen, name, earlier[kind]));
        part.rebuild();
      };
      form.data.model.boundary ??= {};
      form.data.model.boundary[name] ??= side;
      const of = `the ${name} side`;
      const ends = ["start", "end"].map((end, index) => form.input(`At ${corners[index]}`, [...path, end], { of }));
      const value = kind !== "closed" && form.input(kind === "head" ? "Head" : "Inflow", [...path, "value"], { of });
      const menu = form.choice(`${capitalised(name)} side`, [...path, "type"], SIDE_KINDS, { value: kind, choose });
      return [form.row(path, menu, isLine ? ends : value)];
    });
  });
  return at(["model", "boundary"], element("div", {}, rows));
}

function newSide(form, kind, name, before) {
  if (kind === "closed") return { type: "flux", value: 0 };
  if (kind === "flux") return { type: "flux" };
  const head = before.type === "head" ? (before.value ?? before.start) : undefined;
  if (kind === "line") return { type: "head", start: head, end: head };
  const [start, end] = [before.start, before.end].map((corner) => form.data.prior?.[corner]);
  if (start?.type !== "normal" || end?.type !== "normal") return { type: "head", value: head };
  const mean = Number(((start.mean + end.mean) / 2).toPrecision(12));
  form.data.prior[`head_${name}`] ??= { type: "normal", mean, std: Math.max(start.std, end.std) };
  return { type: "head", value: `head_${name}` };
}

export function gridCentre(form) {
  const edges = gridEdges(form.data.model.grid) ?? [[0], [0]];
  return edges.map((along) => Number(((along[0] + along.at(-1)) / 2).toPrecision(8)));
}

export function unusedName(stem, names) {
  let count = names.length + 1;
  while (names.includes(`${stem} ${count}`)) count += 1;
  return `${stem} ${count}`;
}

/** Return a row with x and y. Once it has had the focus, a click on the map moves its place. */
export function placeRow(form, path, place, of, [before, after]) {
  const fields = ["x", "y"].map((label, axis) => form.input(label, [...place, axis], { of }));
  const row = form.row(path, before, fields, after);
  row.addEventListener("focusin", () => {
    form.movable = (point) => {
      if (!row.isConnected) return;
      form.set(place, point);
      form.showValues();
    };
  });
  return row;
}

/** An observed well has no controls until the service refuses its place. */
export function misplacedFields(form) {
  let rows = [];
  const part = form.part(() => {
    const { observations } = form.data;
    return rows.map((row) => {
      const [place, name] = [["observations", "locations", row], placeOf(observations, row)];
      const leaveOut = () => {
        // All the readings of that well go.
        const stays = observations.locations.map((one) => String(one) !== String(form.get(place)));
        const kept = (list) => list.filter((_, index) => stays[index]);
        for (const [field, list] of Object.entries(observations)) {
          if (Array.isArray(list) && !NOT_BY_ROW.includes(field)) form.set(["observations", field], field === "covariance" ? kept(list).map(kept) : kept(list));
        }
        rows = [];
        part.rebuild();
        form.root.querySelector(".run-bar .primary").focus({ preventScroll: true });
      };
      return placeRow(form, place, place, name, [element("strong", {}, name), button("button", "Leave it out", leaveOut, `Leave out ${name}`)]);
    });
  });
  form.addEventListener("faults", ({ detail: faults }) => {
    const { locations } = form.data.observations ?? {};
    const named = faults.map(({ field }) => Number(field.match(/^observations\.locations\[(\d+)\]$/)?.[1]));
    rows = named.filter((row) => Array.isArray(locations?.[row]));
    part.rebuild();
  });
  return part;
}

/** `prior` shows whether the transmissivity is only relative, as a draft's is. */
export function wellFields(form, prior = form.data.prior) {
  const path = ["model", "wells"];
  const part = form.part((part) => {
    const wells = form.get(path) ?? [];
    const change = (changed, focus) => {
      form.set(path, changed);
      form.settle();
      part.rebuild(focus);
    };
    const rows = wells.map((well, index) => {
      const [own, of] = [[...path, index], `well ${index + 1}`];
      const amount = well.head === undefined ? "rate" : "head";
      const remove = button("button.quiet", "Remove", () => change(wells.toSpliced(index, 1)), `Remove ${of}`);
      const name = form.input("Name", [...own, "name"], { of, isText: true });
      return placeRow(form, own, [...own, "location"], of, [name, [form.input(capitalised(amount), [...own, amount], { of }), remove]]);
    });
    const add = () => {
      const well = { name: unusedName("Well", wells.map(({ name }) => name)), location: gridCentre(form) };
      change([...wells, well], [...path, wells.length, "rate"]);
    };
    const { type, values } = form.data.model.permeability ?? {};
    const isRelative = type === "log" && values === "log_t" && prior?.log_t?.mean === 0;
    const relative = "The typical transmissivity is 1 here. Divide a real rate by the real transmissivity, or draft with that value.";
    return [
      rows,
      wells.length > 0 && hint("A negative rate pumps water out. Click the map to move the well that you last edited."),
      wells.length > 0 && isRelative && element("p.note", {}, relative),
      button("button", "Add a well", add),
    ];
  });
  return at(path, part);
}

export const rechargeField = (form) =>
  form.row(["model", "source"], form.input("Recharge, per area", ["model", "source"], { placeholder: "0" }));
