// The files that a request names: uploading them, and putting their ids in place of the names.

import { get } from "../api.js";
import { byId, element, select } from "../dom.js";
import { number } from "../format.js";
import { at, button } from "../forms/form.js";
import { isObject, refusal } from "../json-text.js";
import { faultWords } from "../remedies.js";

/** By name: {row, state, done, answer}, where `done` resolves to the service's answer, or null if refused. */
const uploads = new Map();

export const uploadedNames = () => [...uploads.keys()];

export const uploadedTables = () => savedUploads().filter(isTable);

export const isTable = ({ format }) => ["csv", "xlsx"].includes(format);

export const savedUploads = () => [...uploads.values()].map(({ answer }) => answer).filter(Boolean);

/** List these files, which the service already has, and no others. */
export function showUploads(answers) {
  for (const [name, { answer }] of uploads) if (answer && !answers.some(({ id }) => id === answer.id)) forget(name);
  for (const answer of answers) if (!uploads.has(answer.name)) showAnswer(listed(answer.name, answer), answer);
}

/** `use(answer)` is called once the service has read the file, also after a retry. */
export function upload(file, use, reading = {}) {
  const done = get("files", { method: "POST", query: { name: file.name, ...reading }, body: file }).then(
    (answer) => {
      showAnswer(entry, answer);
      if (answer.sheets.length > 1) entry.state.after(sheetMenu(answer, (sheet) => upload(file, use, { ...reading, sheet })));
      if (answer.encoding) entry.row.append(element("details", {}, element("summary", {}, "Read it otherwise"), retry(file, use, reading)));
      use(answer);
      return answer;
    },
    (error) => {
      entry.state.textContent = "Not uploaded";
      const controls = retry(file, use, reading);
      const [fault] = error.faults ?? [];
      entry.row.append(element("p.error", {}, fault ? [`${fault.field}: `, faultWords(fault, controls)] : error.message), controls);
      return null;
    },
  );
  const entry = listed(file.name, done);
  return done;
}

function forget(name) {
  uploads.get(name)?.row.remove();
  uploads.delete(name);
}

function listed(name, done) {
  const state = element("span.hint", {}, "Uploading…");
  const remove = button("button.quiet", "Remove", () => forget(name), `Remove ${name}`);
  const row = element("li", {}, element("div.row", {}, element("strong", {}, name), state, remove));
  forget(name);
  uploads.set(name, { row, state, done });
  byId("uploads").append(row);
  return uploads.get(name);
}

/** A table's button fires "draft" at the list, with the answer. */
function showAnswer(entry, answer) {
  const draft = () => byId("uploads").dispatchEvent(new CustomEvent("draft", { detail: answer }));
  entry.answer = answer;
  entry.state.textContent = describe(answer);
  if (isTable(answer)) entry.state.after(button("button.quiet", "Draft from it", draft, `Draft from ${answer.name}`));
}

function sheetMenu({ name, sheet, sheets }, choose) {
  const menu = select(`Sheet of ${name}`, sheets.map((one) => [one, one]));
  menu.value = sheet;
  menu.onchange = () => choose(menu.value);
  return menu;
}

function describe({ format, rows, shape, keys, key_count: count, notes }) {
  const size = rows === null ? shape?.join(" × ") : `${number(rows)} rows`;
  const some = keys.slice(0, 6).join(", ") + (count > 6 ? ` and ${number(count - 6)} more` : "");
  return [format, size, some, ...notes].filter(Boolean).join(" · ");
}

/** The service asks for these where a text file could be read in two ways. */
function retry(file, use, reading) {
  const encoding = at(["encoding"], element("input", { ariaLabel: "Encoding", placeholder: "Encoding, such as cp1252", value: reading.encoding ?? "" }));
  const decimal = at(["decimal"], select("Decimal mark", [["", "Decimal mark: detect"], [".", "Decimal point"], [",", "Decimal comma"]]));
  decimal.value = reading.decimal ?? "";
  const onclick = () => upload(file, use, { ...reading, encoding: encoding.value.trim(), decimal: decimal.value });
  const keep = { type: "button", onclick: () => upload(file, use, { ...reading, side_file: true }) };
  const buttons = [
    element("button", { type: "button", onclick }, "Try again"),
    element("button.quiet", keep, "Keep as a side file"),
  ];
  return element("div.row", {}, encoding, decimal, buttons);
}

/** Replace file names in `request` by ids. A name that was not uploaded may be an id: it stays. */
export async function insertIds(request) {
  const answers = new Map();
  for (const [name, { done }] of uploads) answers.set(name, await done);
  const paths = new Map();

  function idOf(path, field) {
    const name = baseName(path);
    if (!answers.has(name)) return path;
    if (!answers.get(name)) throw refusal(field, `${name} was not uploaded`, "The list of files says why.");
    if ((paths.get(name) ?? path) !== path) {
      const cause = `${path} and ${paths.get(name)} have the same name, and a browser hides folders`;
      throw refusal(field, cause, "Rename one, or use etda submit.");
    }
    paths.set(name, path);
    return answers.get(name).id;
  }

  for (const { part, key, field } of fileFields(request, (one) => addSideFiles(one, answers))) part[key] = idOf(part[key], field);
}

/** Replace ids in a job's request by names, so that a dropped file takes its namesake's place. */
export async function insertNames(request) {
  const answers = new Map();
  for (const { part, key } of fileFields(request)) {
    // A file that has been deleted keeps its id, which the service then refuses.
    const answer = await get(`files/${encodeURIComponent(part[key])}`).catch(() => null);
    if (!answer?.name || answer.name !== baseName(answer.name) || (answers.get(answer.name) ?? answer).id !== answer.id) continue;
    answers.set(answer.name, answer);
    part[key] = answer.name;
  }
  return [...answers.values()];
}

export const namesFile = (request, name) => [...fileFields(request)].some(({ part, key }) => baseName(part[key]) === name);

/** Yield each field that names a file. `enter` sees each part before its fields. */
function* fileFields(part, enter = null, field = "", holdsFiles = false) {
  if (!holdsFiles) enter?.(part);
  for (const [key, value] of Object.entries(part)) {
    const below = Array.isArray(part) ? `${field}[${key}]` : `${field}${field && "."}${key}`;
    if (typeof value === "string" && (holdsFiles || key === "file")) yield { part, key, field: below };
    else if (value instanceof Object) yield* fileFields(value, enter, below, key === "side_files");
  }
}

const baseName = (path) => path.split(/[/\\]/).at(-1);

/** An ERT observation file or a deck names other files, which the request need not list again. */
function addSideFiles(part, answers) {
  if (!isObject(part) || typeof part.file !== "string") return;
  const namedBy = (path) => answers.get(baseName(path))?.side_files ?? [];
  // A set visits what is added to it on the way, so this follows includes to any depth.
  const paths = new Set(namedBy(part.file));
  for (const path of paths) {
    if (answers.has(baseName(path))) part.side_files = { [path]: path, ...part.side_files };
    for (const inner of namedBy(path)) paths.add(inner);
  }
}
