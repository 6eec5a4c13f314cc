// One job: its progress, and then its result.

import { download, get } from "../api.js";
import { action, card, element, errorLine, select, table } from "../dom.js";
import { fileStem, moment, nameOf } from "../format.js";
import { forecastCard } from "./forecast.js";
import { drawInTurn, plotFigure } from "./plots.js";
import { showProgress } from "./progress.js";
import { factList, facts, measures, verdictCard, warningList } from "./summary.js";

const MOST_TO_COMPARE = 100;

export const getResult = (id, signal) =>
  Promise.all([
    get(`jobs/${id}/result`, { query: { arrays: "false" }, signal }),
    get(`jobs/${id}/plots`, { signal }).then(({ items }) => items),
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
    rest,
  ];
  view.append(element("div", {}, parts));
  await drawInTurn(figures);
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
