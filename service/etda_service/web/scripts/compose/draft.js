// From an uploaded table of wells to a request: the choice of columns, and the draft's doubts and notes.

import { post } from "../api.js";
import { byId, element, errorLine } from "../dom.js";
import { hint } from "../forms/aquifer.js";
import { button, Form } from "../forms/form.js";
import { faultWords, withControls } from "../remedies.js";
import { holdsWells, withEdits } from "./edits.js";
import { current, isEmpty, say, updateRequest } from "./request.js";
import { notes as assumed } from "./sections.js";
import { tableFields } from "./table.js";
import { insertIds, uploadedNames, uploadedTables } from "./uploads.js";

const ROLES = { x: "x, east", y: "y, north", value: "Head", name: "Well's name" };
const card = byId("columns");
const doubts = byId("doubts");
const errors = errorLine();

/** The user's `options`; those that were `asked` with success; and the `answer`, less any edits. */
let draft = null;
let form, menus;
/** The roles whose column the last refusal asked for. Each gets a menu. */
let lacking;

const wellsOf = (request) => JSON.stringify(request?.observations?.names);
const readingOf = (options) => JSON.stringify({ ...options, transmissivity: undefined });

export const savedDraft = () => draft;

/** Whether a table that comes alone is one to draft from, and no part of another request. */
export const takesTable = (request) => !request || Boolean(draft) || holdsWells(request);

export function showDraft(saved) {
  const table = uploadedTables().find(({ name }) => name === saved?.options.file);
  draft = table ? saved : null;
  card.hidden = !draft;
  if (!draft) return showAnswer();
  form = new Form(card, draft.options);
  lacking = [];
  menus = form.part(() => {
    const menu = (role) => {
      const options = [["", role === "name" ? "None" : "Choose…"], ...table.keys.map((header) => [header, header])];
      return form.choice(ROLES[role] ?? `Column of the ${role}`, ["columns", role], options, { value: draft.options.columns[role] ?? found()[role], choose: choose(role) });
    };
    return [form.row(["columns"], [...new Set([...Object.keys({ ...ROLES, ...draft.options.columns }), ...lacking])].map(menu))];
  });
  const typical = form.row(["transmissivity"], form.input("Typical transmissivity", ["transmissivity"], { placeholder: "Unknown" }));
  const advice = hint("Check the columns: a change drafts afresh, and keeps your edits. The transmissivity matters only for real rates.");
  errors.textContent = "";
  card.replaceChildren(element("h2", {}, `Columns of ${table.name}`), element("div.side-by-side", {}, menus, typical), tableFields(form, [], table), errors, advice);
  showAnswer();
}

/** A table with the last one's name or columns is read as that was. `unit` is that of the request which is there. */
export function startDraft({ name, keys }, unit) {
  const { file, columns = {}, ...others } = draft?.options ?? { unit };
  const isAgain = file === name || uploadedTables().some((last) => last.name === file && String(last.keys) === String(keys));
  const carried = isAgain ? others : { unit: others.unit, transmissivity: others.transmissivity };
  const chosen = Object.entries(columns).filter(([, header]) => isAgain && keys.includes(header));
  showDraft({ options: { ...carried, file: name, columns: Object.fromEntries(chosen) }, asked: null, answer: draft?.answer });
  return redraft();
}

/** Bring the request up to the card's options and their files, and return whether that worked. */
export async function redraft({ focus = false } = {}) {
  if (draft && !uploadedNames().includes(draft.options.file)) showDraft(null);
  const own = draft;
  if (!own) return true;
  const options = structuredClone(own.options);
  await insertIds(options);
  errors.textContent = "";
  form.clearFaults();
  if (JSON.stringify(options) === JSON.stringify(own.asked)) return true;
  const before = JSON.stringify(found());
  const answer = await post("drafts", options).catch((error) => showRefusal(error, focus));
  if (own !== draft) return false;
  if (answer) take(answer.request);
  if (answer) Object.assign(own, { asked: options, answer });
  // The columns and notes of another reading of the table are not about this one.
  else if (readingOf(options) !== readingOf(own.asked)) own.asked = null;
  if (JSON.stringify(found()) !== before) menus.rebuild();
  showAnswer();
  return Boolean(answer);
}

function take(request) {
  const edited = !isEmpty() && withEdits(draft.answer?.request, current(), request);
  if (edited === null) say("Undo brings back the request that was here.");
  else if (edited && !draft.answer) say(`The wells are now those of ${draft.options.file}. Check its columns: the request does not say which were read before.`);
  else say(edited.kept?.length ? `The draft would change ${edited.kept.join(", ")}, where your own values are kept.` : "");
  updateRequest(edited?.request ?? structuredClone(request));
}

function showRefusal(error, focus) {
  const asked = error.faults?.flatMap((fault) => fault.remedy_parts ?? []).filter(({ field }) => field === "columns") ?? [];
  lacking = asked.flatMap(({ keys }) => keys);
  if (lacking.length) menus.rebuild();
  const left = form.showFaults(error.faults ?? [], { focus });
  if (!error.faults?.length) errors.textContent = error.message;
  errors.append(...left.map((fault) => element("span", {}, faultWords(fault, document), "\n")));
  if (errors.textContent) errors.scrollIntoView({ block: "center" });
}

const found = () => (draft.asked ? draft.answer.columns : {});

const choose = (role) => (header) => {
  // The column leaves any other role that it had, and the rest stay as they are shown.
  // Only the user names the head, since that settles a doubt.
  const { x, y, name } = found();
  const others = Object.entries({ x, y, name, ...draft.options.columns }).filter(([other, own]) => own && other !== role && own !== header);
  form.set(["columns"], Object.fromEntries(header ? [...others, [role, header]] : others));
  menus.rebuild();
};

function showAnswer() {
  const { notes = [], doubt_parts: texts = [], columns } = draft?.asked ? draft.answer : {};
  const isAsked = texts.flat().some(({ field }) => field === "columns");
  const confirm = isAsked && columns.value && !draft.options.columns.value && button("button", `${columns.value} is the head`, () => choose("value")(columns.value));
  assumed.querySelector("ul").replaceChildren(...notes.map((note) => element("li", {}, note)));
  doubts.querySelector("ul").replaceChildren(...texts.map((text) => element("li", {}, withControls(text, document))));
  doubts.querySelector(".row").replaceChildren(...(confirm ? [confirm] : []));
  assumed.hidden = !notes.length;
  doubts.hidden = !texts.length;
}

// Another request may be pasted over the draft, and the columns and notes are not about that one.
byId("request").addEventListener("input", () => {
  try {
    if (wellsOf(current()) !== wellsOf(draft?.answer?.request)) showDraft(null);
  } catch {
    // It is still being typed.
  }
});
