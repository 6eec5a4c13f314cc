// Numbers, times and names as people read them.

export function number(value) {
  if (value === null || value === undefined) return "–";
  const size = Math.abs(value);
  if (size >= 1e9 || (size && size < 1e-4)) return value.toExponential(2);
  const digits = size >= 1000 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 4 };
  return value.toLocaleString("en", digits);
}

/** Keep the digits that tell `value` from others within `spread` of it. */
export function numberBeside(value, spread) {
  const digits = Math.ceil(Math.log10(Math.abs(value / spread))) + 2;
  return digits > 4 && digits < 16 ? value.toLocaleString("en", { maximumSignificantDigits: digits }) : number(value);
}

export function moment(text) {
  const time = new Date(text);
  const isToday = time.toDateString() === new Date().toDateString();
  return time.toLocaleString([], isToday ? { timeStyle: "short" } : { dateStyle: "medium" });
}

export function duration(seconds) {
  if (seconds < 90) return `${seconds.toFixed(seconds < 10 ? 2 : 0)} s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

export const capitalised = (text) => text[0].toUpperCase() + text.slice(1);

/** Name the well or key of a result's observation, by what the user wrote if at all possible. */
export function placeOf({ names, sites, keys, locations }, row) {
  const own = [...new Set([sites?.[row], keys?.[row]])].filter(Boolean).join(" ");
  const isUnnamed = /^obs_\d+$/.test(names?.[row] ?? "obs_0") && locations?.[row];
  return own || (isUnnamed ? `(${locations[row].join(", ")})` : (names?.[row] ?? `obs_${row}`));
}

export const nameOf = (run) => run.name || `Unnamed ${run.id.slice(0, 8)}`;

export const fileStem = (run) => (run.name ?? "").replace(/[^\p{L}\p{N}]+/gu, "-").replace(/^-|-$/g, "").slice(0, 60) || run.id;

export const hasEnded = (run) => ["succeeded", "failed", "cancelled"].includes(run.status);
