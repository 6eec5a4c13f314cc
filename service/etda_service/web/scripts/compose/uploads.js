// The files that a request names: uploading them, and putting their ids in place of the names.

import { get } from "../api.js";
import { byId, element, select } from "../dom.js";
import { number } from "../format.js";
import { isObject, refusal } from "../json-text.js";

/** By name: {row, done, answer}, where `done` resolves to the service's answer, or null if refused. */
const uploads = new Map();

export const uploadedNames = () => [...uploads.keys()];

export const uploadedTables = () => [...uploads.values()].map(({ answer }) => answer).filter((one) => one && isTable(one));

export const isTable = ({ format }) => ["csv", "xlsx"].includes(format);

/** `use(answer, row)` is called once the service has read the file, also after a retry. */
export function upload(file, use, reading = {}) {
  const state = element("span.hint", {}, "Uploading…");
  const forget = () => {
    uploads.get(file.name)?.row.remove();
    uploads.delete(file.name);
  };
  const remove = { type: "button", ariaLabel: `Remove ${file.name}`, onclick: forget };
  const heading = [element("strong", {}, file.name), state, element("button.quiet", remove, "Remove")];
  const row = element("li", {}, element("div.row", {}, heading));
  const done = get("files", { method: "POST", query: { name: file.name, ...reading }, body: file }).then(
    (answer) => {
      state.textContent = describe(answer);
      entry.answer = answer;
      if (answer.sheets.length > 1) state.after(sheetMenu(answer, (sheet) => upload(file, use, { ...reading, sheet })));
      use(answer, row.firstChild);
      return answer;
    },
    (error) => {
      state.textContent = "Not uploaded";
      row.append(element("p.error", {}, error.message), retry(file, use, reading));
      return null;
    },
  );
  forget();
  const entry = { row, done };
  uploads.set(file.name, entry);
  byId("uploads").append(row);
  return done;
}

function sheetMenu({ name, sheet, sheets }, choose) {
  const menu = select(`Sheet of ${name}`, sheets.map((one) => [one, one]));
  menu.value = sheet;
  menu.onchange = () => choose(menu.value);
  return menu;
}

function describe({ format, rows, shape, keys, key_count: count, notes }) {
  const size = rows === null ? shape?.join(" × ") : `${number(rows)} rows`;
  const listed = keys.slice(0, 6).join(", ") + (count > 6 ? ` and ${number(count - 6)} more` : "");
  return [format, size, listed, ...notes].filter(Boolean).join(" · ");
}

/** The service asks for these where a text file could be read in two ways. */
function retry(file, use, reading) {
  const label = "Encoding, such as cp1252";
  const encoding = element("input", { ariaLabel: label, placeholder: label, value: reading.encoding ?? "" });
  const decimal = select("Decimal mark", [["", "Decimal mark: detect"], [".", "Decimal point"], [",", "Decimal comma"]]);
  decimal.value = reading.decimal ?? "";
  const onclick = () => upload(file, use, { encoding: encoding.value.trim(), decimal: decimal.value });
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

  function visit(part, field, holdsFiles) {
    if (!holdsFiles) addSideFiles(part, answers);
    for (const [key, value] of Object.entries(part)) {
      const below = Array.isArray(part) ? `${field}[${key}]` : `${field}${field && "."}${key}`;
      if (typeof value === "string" && (holdsFiles || key === "file")) part[key] = idOf(value, below);
      else if (value instanceof Object) visit(value, below, key === "side_files");
    }
  }

  visit(request, "", false);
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
