// What a result's summary says: facts, warnings and measures.

import { element, note } from "../dom.js";
import { number } from "../format.js";

const MEASURES = {
  Misfit: (found) => found.misfit,
  "Variance, summed": (found) => found.variance,
  "RMSE against the truth": (found) => found.rmse,
  "Relative error": (found) => found.relative_error,
  "Spread-to-error ratio": (found) => found.spread_error_ratio,
  "Held-out RMSE": (found) => found.validation?.rmse,
  "Held-out share inside the 90% interval": (found) => found.validation?.coverage_90,
};

export const facts = ({ method, ensemble_size: members, diagnostics, observations }) => [
  ["Method", method],
  ["Members", number(members)],
  ["Effective members", number(diagnostics.effective_sample_size)],
  ["Observations", number(observations.names.length)],
  ["Model runs", number(diagnostics.model_runs)],
];

/** Return a Map from each measure's label to its {prior, posterior}. */
export function measures({ diagnostics }) {
  const general = Object.entries(MEASURES).map(([label, pick]) => [label, pick(diagnostics)]);
  const own = Object.entries(diagnostics.method_measures).map(([label, posterior]) => [label, { posterior }]);
  return new Map([...general, ...own].filter(([, change]) => change));
}

export const factList = (pairs) =>
  element("dl.facts", {}, pairs.map(([label, value]) => element("div", {}, element("dt", {}, label), element("dd", {}, value))));

export const warningList = ({ warnings }) =>
  element("section", { ariaLabel: "Warnings" }, warnings.map(({ code, message }) => note("note", code, message)));
