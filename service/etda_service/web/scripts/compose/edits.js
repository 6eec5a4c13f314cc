// Carrying the user's edits of one draft over to the next.

import { isObject } from "../json-text.js";

const OF_WELLS = ["names", "locations", "values", "assimilate", "doubts", "unit"];

const isSame = (one, other) => JSON.stringify(one) === JSON.stringify(other);

/** Whether a request holds one steady head for each well, as a draft does. */
export function holdsWells({ model, observations }) {
  const lists = Object.keys(observations ?? {}).filter((name) => Array.isArray(observations[name]));
  return model?.type === "darcy" && !model.periods && lists.includes("values") && lists.every((name) => [...OF_WELLS, "std"].includes(name));
}

/**
 * Return the `next` draft with what was `edited` since the `last`, and the fields in which an edit
 * overrides a change of the draft's. Return null if it is of another site.
 */
export function withEdits(last, edited, next) {
  const places = new Set([edited.observations?.locations].flat().map(String));
  const isSameSite = [last?.name, edited.name].includes(next.name) || next.observations.locations.some((place) => places.has(String(place)));
  if (!isSameSite || !(last || holdsWells(edited))) return null;
  const kept = [];
  const request = merged(last ?? asDrafted(edited, next), edited, next, "", kept);
  // The typical transmissivity is the user's own word too, and the later one.
  const { mean } = next.prior.log_t;
  const isRescaled = last && last.prior.log_t.mean !== mean && request.prior?.log_t;
  if (isRescaled) request.prior.log_t.mean = mean;
  return { request, kept: kept.filter((field) => !isRescaled || field !== "prior.log_t") };
}

/** Of a job's copy, the draft is not known: all but the wells counts as the user's own. */
function asDrafted({ observations }, next) {
  const fields = Array.isArray(observations.std) ? [...OF_WELLS, "std"] : OF_WELLS;
  return { ...next, observations: { ...next.observations, ...Object.fromEntries(fields.map((name) => [name, observations[name]])) } };
}

/** A prior or a side that was edited stays whole, since its fields only make sense together. */
function merged(last, edited, next, field, kept) {
  if (isSame(last, edited)) return structuredClone(next);
  if (isSame(last, next) || isSame(edited, next)) return edited;
  if (![last, edited, next].every(isObject) || ("type" in next && field !== "model")) {
    if (edited !== undefined) kept.push(field);
    return edited;
  }
  const entries = Object.keys({ ...edited, ...next }).map((key) => [key, merged(last[key], edited[key], next[key], `${field}${field && "."}${key}`, kept)]);
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
}
