// One job: its progress, and then its result.

import { call, download, get, post } from "../api.js";
import { action, card, element, errorLine, select, table } from "../dom.js";
import { fileStem, moment, nameOf } from "../format.js";
import { Form, runWith } from "../forms/form.js";
import { parse } from "../json-text.js";
import { forecastCard } from "./forecast.js";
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
  if (job.status !== "succeeded") return;
  const [[summary, plots], finished] = await Promise.all([
    getResult(id, signal),
    get("jobs", { query: { status: "succeeded", limit: MOST_TO_COMPARE }, signal }),
  ]);
  const figures = plots.map((plot) => plotFigure(job, plot, signal));
  const [first, ...rest] = figures.map(({ figure }) => figure);
  const others = finished.items.filter((other) => other.id !== id && !other.forecast_of);
  const [numbers, next] = summary.forecast ? [await forecastCard(job, signal), origin(job)] : [diagnostics(summary), comparison(job, others)];
  const parts = [
    verdictCard(summary),
    warningList(summary),
    job.links.forecasts && invitation(job),
    factList(facts(summary)),
    summary.method_reason && element("p.hint", {}, `Why this method: ${summary.method_reason}`),
    first,
    summary.forecast ? [numbers, element("div.beside", {}, downloads(job, summary), next)] : element("div.beside", {}, numbers, element("div", {}, downloads(job, summary), next)),
    learntErrors(summary),
    !summary.forecast && !KEEPING_NO_RUNS.includes(summary.method) && summary.diagnostics.misfit.prior !== null && goingOn(job, summary),
    rest,
  ];
  view.append(element("div", {}, parts));
  await drawInTurn(figures);
}

export async function showSoFar(view, signal, id) {
  const [job, [summary, plots]] = await Promise.all([get(`jobs/${id}`, { signal }), getResult(id, signal, true)]);
  const figures = plots.map((plot) => plotFigure(job, plot, signal, { soFar: true }));
  document.title = `${nameOf(job)} · etda`;
  const origin = element("p.hint", {}, "The last finished round of ", element("a", { href: `#/jobs/${id}` }, nameOf(job)), ".");
  const parts = [verdictCard(summary), warningList(summary), factList(facts(summary)), diagnostics(summary), learntErrors(summary)];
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

function downloads(job, summary) {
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
  return card("Download", element("div.row", {}, buttons), errors);
}

function comparison(job, others) {
  if (!others.length) return card("Compare", element("p.hint", {}, "Run a second job to compare the two."));
  const options = others.map((other) => [other.id, `${nameOf(other)} · ${moment(other.created_at)}`]);
  const choice = select("Compare with", options);
  const onclick = () => (location.hash = `#/compare/${job.id}/${choice.value}`);
  return card("Compare", element("div.row", {}, choice, element("button", { onclick }, "Compare")));
}
