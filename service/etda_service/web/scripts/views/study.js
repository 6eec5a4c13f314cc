// One study: its progress, and then its table, a measure at a time.

import { download, get } from "../api.js";
import { action, card, element, errorLine, note, select, table } from "../dom.js";
import { duration, fileStem, number } from "../format.js";
import { plotFigure } from "./plots.js";
import { showProgress } from "./progress.js";
import { factList, warningList } from "./summary.js";

const SETTINGS = { method: "Method", ensemble_size: "Members", radius: "Radius", keep_modes: "Modes" };
const PLOT = { name: "measures", title: "Main measures", parameters: [], layers: {}, periods: 0, period_labels: [] };
const STATISTICS = { mean: "Mean", min: "Least", q25: "25%", median: "Median", q75: "75%", max: "Most", count: "Repeats" };

export async function showStudy(view, signal, id) {
  const study = await showProgress(view, `studies/${id}`, signal);
  if (study.status !== "succeeded") return;
  const path = `studies/${id}/result`;
  const result = await get(path, { query: { format: "json" }, signal });
  const errors = errorLine();
  const saves = ["csv", "json"].map((format) =>
    action("button", format.toUpperCase(), errors, () => download(path, { format }, `${fileStem(study)}.${format}`)),
  );
  const causes = [...new Set(result.failures.map(({ cause }) => cause))].slice(0, 5);
  const { figure, draw } = plotFigure(study, PLOT, signal, { kind: "studies" });
  view.append(
    warningList(result),
    ...causes.map((cause) => note("note.bad", "failed run", cause)),
    factList([
      ["Runs", number(result.runs.length)],
      ["Failed", number(result.failures.length)],
      ["Time in jobs", duration(result.job_seconds)],
    ]),
    figure,
    measureCard(result, saves, errors),
  );
  if (result.best_radii.length) {
    view.append(card("Best radius", columns(result.best_radii, { ...SETTINGS, criterion: "By", mean: "Mean" })));
  }
  await draw();
}

function measureCard({ table: rows, measures: words }, saves, errors) {
  const label = ({ measure, parameter }) => (words?.[measure] ?? measure) + (parameter ? ` of ${parameter}` : "");
  const labels = [...new Set(rows.map(label))];
  const body = element("div");
  const show = () => body.replaceChildren(columns(rows.filter((row) => label(row) === choice.value), { ...SETTINGS, ...STATISTICS }));
  const choice = select("Measure", labels.map((one) => [one, one]), show);
  show();
  return element("section.card", {}, element("div.row", {}, element("h2", {}, "Over the repeats"), choice, saves), errors, body);
}

/** A table of the fields that `headings` names, without those that no row has. */
function columns(rows, headings) {
  const keys = Object.keys(headings).filter((key) => rows.some((row) => row[key] !== null));
  return table(keys.map((key) => headings[key]), rows.map((row) => keys.map((key) => row[key])));
}
