// A request as text: reading it, writing it tidily, and finding the line of a field.

import { Problem } from "./api.js";

const WIDTH = 68;

export const isObject = (value) => value instanceof Object && !Array.isArray(value);

export function parse(text) {
  let request;
  try {
    request = JSON.parse(text, keepExact);
  } catch (error) {
    throw refusal("body", `is not JSON: ${error.message}`, "Correct it there.");
  }
  if (!isObject(request)) throw refusal("body", "should be a JSON object", "Start from an example.");
  // JSON.parse would keep the second of two without a word.
  const seen = new Set();
  for (const { path, isKey } of fields(text)) {
    if (seen.has(path)) throw refusal(path, "is given twice", "Remove one.");
    if (isKey) seen.add(path);
  }
  return request;
}

export const refusal = (field, cause, remedy) => new Problem(cause, { faults: [{ field, cause, remedy }] });

// A seed may have more digits than a JavaScript number holds.
function keepExact(_, value, context) {
  const isRounded = typeof value === "number" && Math.abs(value) > Number.MAX_SAFE_INTEGER;
  return isRounded && context ? JSON.rawJSON(context.source) : value;
}

/** Write on one line what fits there, and fill the lines of a long list. */
export function stringify(value, indent = "") {
  const isList = Array.isArray(value);
  if (!isList && !isObject(value)) return JSON.stringify(value);
  const inner = `${indent}  `;
  const parts = Object.entries(value)
    .filter(([, item]) => item !== undefined)
    .map(([key, item]) => (isList ? "" : `${JSON.stringify(key)}: `) + stringify(item, inner));
  const [open, close] = isList ? "[]" : "{}";
  const line = open + parts.join(", ") + close;
  if (indent && line.length + indent.length <= WIDTH && !line.includes("\n")) return line;
  return `${open}\n${(isList ? filled(parts) : parts).map((part) => inner + part).join(",\n")}\n${indent}${close}`;
}

function filled(parts) {
  const lines = [];
  for (const part of parts) {
    if (lines.at(-1)?.length + part.length < WIDTH - 12) lines[lines.length - 1] += `, ${part}`;
    else lines.push(part);
  }
  return lines;
}

/** Return where a field such as prior.u.std starts; if it is missing, where its parent does. */
export function offsetOf(text, field) {
  let found = null;
  for (const { path, offset } of fields(text)) {
    if (path === field) return offset;
    if (field.startsWith(`${path}.`) || field.startsWith(`${path}[`)) found = offset;
  }
  return found;
}

/** Yield each key and list item of valid JSON, with its path as the service writes it. */
function* fields(text) {
  const open = [];
  let path = "";
  let previous = "";
  for (const { 0: token, index: offset } of text.matchAll(/"(?:[^"\\]|\\.)*"|[{}[\],:]|[^\s{}[\],:"]+/g)) {
    const parent = open.at(-1);
    if (token === "}" || token === "]") open.pop();
    else if (previous === "{" || previous === "[" || previous === ",") {
      const isKey = parent.token === "{";
      const step = isKey ? `${parent.path && "."}${JSON.parse(token)}` : `[${parent.count++}]`;
      path = parent.path + step;
      yield { path, offset, isKey };
    }
    if (token === "{" || token === "[") open.push({ token, path, count: 0 });
    previous = token;
  }
}
