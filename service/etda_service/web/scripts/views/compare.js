// Two finished jobs side by side.

import { call, get } from "../api.js";
import { card, element, table } from "../dom.js";
import { nameOf } from "../format.js";
import { getResult } from "./job.js";
import { isObject, parse } from "../json-text.js";
import { drawInTurn, plotFigure } from "./plots.js";
import { facts, measures, verdictCard, warningList } from "./summary.js";

const MOST_DIFFERENCES = 30;

export async function showComparison(view, signal, ...ids) {
  const sides = await Promise.all(ids.map((id, position) => getSide(id, "AB"[position], signal)));
  const labels = sides.map(({ label }) => label);
  const changed = [...differences(...sides.map(({ request }) => request))];
  const cut = changed.length > MOST_DIFFERENCES && element("p.hint", {}, `And ${changed.length - MOST_DIFFERENCES} more.`);
  document.title = "Comparison · etda";
  view.append(
    element("h1", {}, "Comparison"),
    element("p.hint", {}, "Each picture has its own scales: read the axes and colour bars."),
    element(
      "div.pair",
      {},
      card("Results", table(["Posterior", ...labels], resultRows(sides))),
      card(
        "How the requests differ",
        changed.length ? table(["Field", ...labels], changed.slice(0, MOST_DIFFERENCES)) : "They are the same.",
        cut,
      ),
      sides.map(({ job, label, summary }) =>
        element("div", {}, element("h2", {}, element("a", { href: `#/jobs/${job.id}` }, label)), verdictCard(summary, label), warningList(summary, label)),
      ),
    ),
  );
  const figures = [];
  for (const name of new Set(sides.flatMap(({ plots }) => plots.map((plot) => plot.name)))) {
    const pair = sides.map(({ job, label, plots }) => {
      const plot = plots.find((plot) => plot.name === name);
      return plot && plotFigure(job, plot, signal, { caption: label });
    });
    view.append(element("div.pair", {}, pair.map((one) => one?.figure ?? element("div"))));
    figures.push(...pair.filter(Boolean));
  }
  await drawInTurn(figures);
}

async function getSide(id, letter, signal) {
  const [job, [summary, plots]] = await Promise.all([get(`jobs/${id}`, { signal }), getResult(id, signal)]);
  const requestOf = async (id) => parse(await (await call(`jobs/${id}/request`, { signal })).text());
  const own = await requestOf(id);
  // A forecast's request holds only its changes. The matched job may have been deleted since.
  const matched = job.forecast_of ? await requestOf(job.forecast_of).catch(() => ({})) : {};
  const request = { ...matched, ...own, model: { ...matched.model, ...own.model }, name: null, compare: own.compare ?? true };
  return { job, summary, plots, request, label: `${letter}: ${nameOf(job)}` };
}

function resultRows(sides) {
  const columns = sides.map(({ summary }) => {
    const posterior = [...measures(summary)].map(([label, change]) => [label, change.posterior]);
    return new Map([...facts(summary), ...posterior]);
  });
  const labels = new Set(columns.flatMap((column) => [...column.keys()]));
  return [...labels].map((label) => [label, ...columns.map((column) => column.get(label))]);
}

/** A narrow table may then break a field before a dot, and need not within a word. */
const breakable = (field) => element("span", {}, field.split(/(?=\.)/).map((step) => [element("wbr"), step]));

function* differences(first, second, field = "") {
  const parts = [first, second].filter((part) => part !== undefined);
  const isList = parts.every(Array.isArray);
  if (isList || parts.every(isObject)) {
    for (const key of Object.keys({ ...first, ...second })) {
      yield* differences(first?.[key], second?.[key], isList ? `${field}[${key}]` : `${field}${field && "."}${key}`);
    }
    return;
  }
  const texts = [first, second].map((value) => JSON.stringify(value) ?? "–");
  if (texts[0] !== texts[1]) yield [breakable(field), ...texts.map((text) => (text.length > 40 ? `${text.slice(0, 39)}…` : text))];
}
