// Asking what happens if, and the table that answers.

import { get, post } from "../api.js";
import { card, element, errorLine, table } from "../dom.js";
import { nameOf, numberBeside, placeOf } from "../format.js";
import { hint, rechargeField, wellFields } from "../forms/aquifer.js";
import { button, Form, runWith } from "../forms/form.js";
import { mapFigure } from "../forms/map.js";
import { periodFields } from "../forms/periods.js";
import { pointFields } from "../forms/points.js";
import { Steps } from "../forms/steps.js";

const MOST_ROWS = 200;
const ROWS_IN_VIEW = 12;

/** `id` is a matched job, or a forecast to start from. */
export async function showForecastForm(view, signal, id) {
  const shown = await get(`jobs/${id}`, { signal });
  const path = `jobs/${shown.forecast_of ?? id}`;
  const [job, request, { observations }, earlier] = await Promise.all([
    get(path, { signal }),
    get(`${path}/request`, { signal }),
    get(`${path}/result`, { query: { arrays: "false" }, signal }),
    shown.forecast_of ? get(`jobs/${id}/request`, { signal }) : {},
  ]);
  const fresh = { name: `${nameOf(job).slice(0, 240)}: forecast`, ...earlier, model: { ...request.model, ...earlier.model } };
  const [root, body, errors] = [element("form", { noValidate: true }), element("div.contents"), errorLine()];
  const run = element("button.primary", { type: "button" }, "Run forecast");
  const said = element("p.note", { ariaLive: "polite" });
  const say = (message) => (said.textContent = message);
  let form = new Form(root, fresh);
  const show = (data) => {
    form = new Form(root, structuredClone(data));
    errors.textContent = "";
    say("");
    body.replaceChildren(
      ...(data.model.type === "darcy" ? aquiferCards(form, request.prior, observations) : []),
      card("Points to predict", pointFields(form, observations)),
      element("div.run-bar", {}, form.row(["name"], form.input("Name", ["name"], { isText: true }), run), errors),
    );
  };
  const [undo, redo] = [button("button.undo", "Undo", () => steps.undo()), button("button.quiet", "Redo", () => steps.redo())];
  const steps = new Steps(`forecast/${id}`, { state: () => form.data, show, undo, redo, say });
  if (JSON.stringify(form.data) !== JSON.stringify(fresh)) say("Your last edits are back. Start afresh clears them.");
  for (const type of ["change", "click"]) root.addEventListener(type, () => steps.end());
  addEventListener("pagehide", () => steps.end(), { signal });
  signal.addEventListener("abort", () => steps.end());
  runWith(root, run, async () => {
    errors.textContent = "";
    try {
      const forecast = await post(`${path}/forecasts`, { ...form.data, model: changes(request.model, form.data.model) });
      location.hash = `#/jobs/${forecast.id}`;
    } catch (error) {
      if (form.showFaults(error.faults ?? []).length || !error.faults?.length) errors.textContent = error.message;
    }
  });
  document.title = "Forecast · etda";
  const source = element("a", { href: `#/${path}` }, nameOf(job));
  root.append(
    element("div.row", {}, element("h1", {}, "Forecast"), button("button.quiet", "Start afresh", () => show(fresh)), redo, undo),
    element("p.hint", {}, "The members of ", source, " are run again with your changes, and each is compared with itself."),
    said,
    body,
  );
  view.append(root);
}

function aquiferCards(form, prior, observations) {
  const observed = { ...observations, assimilate: observations.status.map((status) => status === "assimilated") };
  const points = () => [form.data.observations?.locations].filter(Array.isArray).flat();
  const keeping = hint("A name keeps each member's matched value. A number takes its place in all of them.");
  const changing = [card("Pumping wells", wellFields(form, prior)), card("Recharge", rechargeField(form), keeping)];
  return [
    element("div.beside.with-map", {}, card("Map", mapFigure(form, () => observed, points)), element("div", {}, changing)),
    ...(form.data.model.periods ? [card("Periods", periodFields(form))] : []),
  ];
}

/** Return the fields that differ, with null for one that was removed. */
function changes(before, after) {
  const names = Object.keys({ ...before, ...after }).filter((name) => JSON.stringify(before[name]) !== JSON.stringify(after[name]));
  return Object.fromEntries(names.map((name) => [name, after[name] ?? null]));
}

export async function forecastCard(job, signal) {
  const { observations, predictions } = await get(`jobs/${job.id}/result`, { query: { format: "json" }, signal });
  const [{ posterior, change }, { kinds }] = [predictions, observations];
  const cells = ({ quantiles: { p10, p50, p90 } }, row) => {
    const [low, median, high] = [p10, p50, p90].map((values) => numberBeside(values[row], p90[row] - p10[row]));
    return [median, `${low} to ${high}`];
  };
  const moments = observations.dates ?? observations.times;
  const order = [...observations.names.keys()];
  // The future comes last, where a long table would hide it or cut it off.
  const isByTime = order.length > ROWS_IN_VIEW && moments;
  if (isByTime) order.sort((one, other) => (moments[one] < moments[other]) - (moments[one] > moments[other]));
  const rows = order.slice(0, MOST_ROWS).map((row) => [
    placeOf(observations, row) + (kinds ? `, ${kinds[row].replace("_", " ")}` : ""),
    ...(moments ? [moments[row] ?? observations.times?.[row]] : []),
    ...cells(posterior, row),
    ...(change ? cells(change, row) : []),
  ]);
  const headings = ["Point", moments && "When", "Median", "10% to 90%", change && "Change", change && "Its 10% to 90%"];
  const more = order.length > MOST_ROWS && hint(`These are the first ${MOST_ROWS}. The CSV has them all.`);
  const found = card(`At each point${isByTime ? ", the latest first" : ""}`, table(headings.filter(Boolean), rows), more);
  found.classList.add("long");
  return found;
}
