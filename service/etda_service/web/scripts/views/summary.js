// What a result's summary says: its verdict, facts, warnings and measures.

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

const LEVELS = { good: "Passed the checks", caution: "Use with care", poor: "Do not rely on this" };

export function verdictCard({ verdict: { level, text, advice } }, of = "") {
  const steps = advice.length > 0 && element("ul.bullets", {}, advice.map(({ message }) => element("li", {}, message)));
  return element(`section.card.verdict.${level}`, { ariaLabel: `Verdict ${of}`.trim() }, element("h2", {}, LEVELS[level]), element("p", {}, text), steps);
}

export const facts = ({ method, ensemble_size: members, diagnostics, observations, forecast, effective_sample_size_applies: hasEffectiveSize }) =>
  [
    ["Method", method],
    ["Members", number(members)],
    hasEffectiveSize && ["Effective members", number(diagnostics.effective_sample_size)],
    [forecast ? "Points" : "Observations", number(observations.names.length)],
    observations.unit && ["Unit", observations.unit],
    observations.time_zone && ["Time zone", observations.time_zone],
    ["Model runs", number(diagnostics.model_runs)],
    diagnostics.runs_reused > 0 && ["Runs reused", number(diagnostics.runs_reused)],
  ].filter(Boolean);

/** Return a Map from each measure's label to its {prior, posterior}. */
export function measures({ diagnostics }) {
  const general = Object.entries(MEASURES).map(([label, pick]) => [label, pick(diagnostics)]);
  const own = Object.entries(diagnostics.method_measures).map(([label, posterior]) => [label.replaceAll("_", " "), { posterior }]);
  return new Map([...general, ...own].filter(([, change]) => change));
}

export const factList = (pairs) =>
  element("dl.facts", {}, pairs.map(([label, value]) => element("div", {}, element("dt", {}, label), element("dd", {}, value))));

export const warningList = ({ warnings }, of = "") =>
  element("section", { ariaLabel: `Warnings ${of}`.trim() }, warnings.map(({ code, message }) => note("note", code, message)));
