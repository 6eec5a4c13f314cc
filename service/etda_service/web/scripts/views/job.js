// One job: its progress, and then its result.

import { call, download, get, post } from "../api.js";
import { action, card, element, errorLine, select, table } from "../dom.js";
import { fileStem, hasEnded, moment, nameOf } from "../format.js";
import { Form, runWith } from "../forms/form.js";
import { parse } from "../json-text.js";
import { forecastCard } from "./forecast.js";
import { findRuns } from "../lists.js";
import { logCard } from "./logs.js";
import { drawInTurn, plotFigure } from "./plots.js";
import { showProgress } from "./progress.js";
import { factList, facts, measures, verdictCard, warningList } from "./summary.js";

const MOST_TO_COMPARE = 100;
const KEEPING_NO_RUNS = ["mcmc", "hmc", "tempered_etpf"];

export const getResult = (id, signal, soFar = false) =>
  Promise.all([
    get(`jobs/${id}/result`, { query: { arrays: "false", so_far: soFar }, signal }),
    get(`jobs/${id}/plots`, { query: { so_far: soFar }, signal }).then(({ items }) => items),
  ]);

export async function showJob(view, signal, id) {
  const job = await showProgress(view, `jobs/${id}`, signal);
  const logs = await logCard(job, signal);
  if (job.status !== "succeeded") return view.append(logs ?? "");
  const [[summary, plots], compare] = await Promise.all([getResult(id, signal), comparison(job, signal)]);
  const figures = plots.map((plot) => plotFigure(job, plot, signal));
  const [first, ...rest] = figures.map(({ figure }) => figure);
  const saves = downloads(job, summary, plots);
  const [left, right] = summary.forecast ? [saves, origin(job)] : [diagnostics(summary), saves];
  const parts = [
    verdictCard(summary),
    warningList(summary),
    job.links.forecasts && invitation(job),
    factList(facts(summary)),
    summary.method_reason && element("p.hint", {}, `Why this method: ${summary.method_reason}`),
    first,
    summary.forecast && (await forecastCard(job, signal)),
    element("div.beside", {}, left, element("div", {}, right, compare)),
    learntErrors(summary),
    !summary.forecast && !KEEPING_NO_RUNS.includes(summary.method) && summary.diagnostics.misfit.prior !== null && goingOn(job, summary),
    rest,
    logs,
  ];
  view.append(element("div", {}, parts));
  await drawInTurn(figures);
}

export async function showSoFar(view, signal, id) {
  const [job, [summary, plots]] = await Promise.all([get(`jobs/${id}`, { signal }), getResult(id, signal, true)]);
  const figures = plots.map((plot) => plotFigure(job, plot, signal, { soFar: true }));
  document.title = `${nameOf(job)} · etda`;
  const origin = element("p.hint", {}, "The last finished round of ", element("a", { href: `#/jobs/${id}` }, nameOf(job)), ".");
  // That warning's code speaks of a job that has ended.
  const warnings = summary.warnings.map((one) => (one.code === "stopped_early" && !hasEnded(job) ? { ...one, code: "" } : one));
  const parts = [verdictCard(summary), warningList({ warnings }), factList(facts(summary)), diagnostics(summary), learntErrors(summary)];
  view.append(element("div", {}, element("h1", {}, "Result so far"), origin, parts, figures.map(({ figure }) => figure)));
  await drawInTurn(figures);
}

function learntErrors({ diagnostics, observations }) {
  const rows = Object.entries(diagnostics.model_error ?? {}).map(([name, one]) => [name, one.stated, one.size, one.correlation_time, one.rmse]);
  const time = observations.dates?.some(Boolean) ? "Correlation time, days" : "Correlation time";
  const about = element("p.hint", {}, "What the model lacks in each series, as a standard deviation. It comes on top of the stated error.");
  return rows.length > 0 && card("Learnt errors", about, table(["Series", "Stated error", "Model's error", time, "RMSE"], rows));
}

function goingOn(job, summary) {
  const root = element("form", { noValidate: true });
  const form = new Form(root, { method: { type: "auto", max_model_runs: 4 * summary.ensemble_size } });
  const [run, errors] = [element("button", { type: "button" }, "Go on"), errorLine()];
  runWith(root, run, async () => {
    errors.textContent = "";
    try {
      const request = parse(await (await call(`jobs/${job.id}/request`)).text());
      const { id } = await post("jobs", { ...request, ...form.data, reuse: job.id });
      location.hash = `#/jobs/${id}`;
    } catch (error) {
      if (form.showFaults(error.faults ?? []).length || !error.faults?.length) errors.textContent = error.message;
    }
  });
  const about = element("p.hint", {}, "A new job starts from this one's model runs, and chooses its own method.");
  root.append(form.row(["method"], form.input("More model runs", ["method", "max_model_runs"]), run), errors);
  return card("Go on with more runs", about, root);
}

function diagnostics(summary) {
  const rows = [...measures(summary)].map(([label, change]) => [label, change.prior, change.posterior]);
  return card("Diagnostics", table(["Measure", "Prior", "Posterior"], rows));
}

function invitation(job) {
  const onclick = () => (location.hash = `#/jobs/${job.id}/forecast`);
  const question = element("span.hint", {}, "What happens with other pumping, or at other places and times?");
  return element("p.row.invitation", {}, element("button.primary", { onclick }, "Forecast"), question);
}

const origin = (job) => card("Made from", element("a", { href: `#/jobs/${job.forecast_of}` }, "The matched job"));

function downloads(job, summary, plots) {
  const errors = errorLine();
  const save = (label, suffix, part, format) =>
    action("button", label, errors, () => download(`jobs/${job.id}/${part}`, { format }, fileStem(job) + suffix));
  const buttons = [
    save("Report", ".html", "report"),
    save("npz", ".npz", "result", "npz"),
    save("JSON", ".json", "result", "json"),
    // A CSV ensemble has no place for weights.
    (summary.forecast || summary.method !== "importance_sampling") && save("CSV", ".csv", "result", "csv"),
    !summary.forecast && save("NetCDF", ".nc", "result", "netcdf"),
    Object.values(summary.shapes).some((shape) => shape.length) && save("GRDECL", ".grdecl", "result", "grdecl"),
    save("Request", "-request.json", "request"),
  ];
  return card("Download", element("div.row", {}, buttons), rasters(job, summary, plots, errors), errors);
}

function rasters(job, { geometry }, plots, errors) {
  const maps = [["pressure", "Head"], ["change", "Change in head"]].filter(([name]) => plots.some((plot) => plot.name === name));
  const fields = [...Object.keys(geometry.parameters).map((name) => [name, name]), ...maps];
  if (!fields.length) return null;
  const layer = select("Raster's layer", []);
  const listLayers = () => {
    const count = geometry.parameters[field.value]?.shape.at(-3) ?? 0;
    layer.replaceChildren(...Array.from({ length: count }, (_, index) => new Option(`Layer ${index}`, index)));
    layer.hidden = count < 2;
  };
  const field = select("Raster of", fields, listLayers);
  const statistic = select("Raster's statistic", [["mean", "Mean"], ["std", "Std"]]);
  const save = ([label, format, suffix]) =>
    action("button", label, errors, () => {
      const query = { parameter: field.value, statistic: statistic.value, layer: layer.value };
      const name = [fileStem(job), ...Object.values(query)].filter(Boolean).join("-");
      return download(`jobs/${job.id}/result`, { ...query, format }, name + suffix);
    });
  listLayers();
  const saves = [["GeoTIFF", "geotiff", ".tif"], ["ASCII grid", "asc", ".asc"]].map(save);
  return [element("p.hint.spaced", {}, "As a raster"), element("div.row", {}, field, statistic, layer), element("div.row.spaced", {}, saves)];
}

async function comparison(job, signal) {
  const [choice, errors] = [select("Compare with", []), errorLine()];
  const search = element("input", { type: "search", ariaLabel: "Find the other job", placeholder: "Find the other job" });
  const go = element("button", { onclick: () => (location.hash = `#/compare/${job.id}/${choice.value}`) }, "Compare");
  const list = async () => {
    const text = search.value;
    const { runs } = await findRuns("jobs", text, MOST_TO_COMPARE, { status: "succeeded", signal });
    if (text !== search.value) return;
    const others = runs.filter(({ id }) => id !== job.id);
    choice.replaceChildren(...others.map((other) => new Option(`${nameOf(other)} · ${moment(other.created_at)}`, other.id)));
    choice.disabled = go.disabled = !others.length;
  };
  search.oninput = () => list().catch((error) => (errors.textContent = error.message));
  await list();
  if (go.disabled) return card("Compare", element("p.hint", {}, "Run a second job to compare the two."));
  return card("Compare", search, element("div.row.spaced", {}, choice, go), errors);
}
