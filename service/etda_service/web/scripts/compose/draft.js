// From an uploaded table of wells to a request: the choice of columns, and the draft's doubts and notes.

import { post } from "../api.js";
import { byId, element, errorLine } from "../dom.js";
import { hint } from "../forms/aquifer.js";
import { button, Form } from "../forms/form.js";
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

const wellsOf = (request) => JSON.stringify(request?.observations?.names);
const readingOf = (options) => JSON.stringify({ ...options, transmissivity: undefined });

export const savedDraft = () => draft;

/** Whether a table that comes alone is one to draft from, and no part of another request. */
export const takesTable = (request) => !request || Boolean(draft) || holdsWells(request);

export function showDraft(saved) {
  const table = uploadedTables().find(({ name }) => name === saved?.options.file);
  draft = table ? saved : null;
  card.hidden = !draft;
  showAnswer();
  if (!draft) return;
  form = new Form(card, draft.options);
  menus = form.part(() => {
    const menu = ([role, label]) => {
      const options = [["", role === "name" ? "None" : "Choose…"], ...table.keys.map((header) => [header, header])];
      return form.choice(label, ["columns", role], options, { value: draft.options.columns[role] ?? found()[role], choose: choose(role) });
    };
    return [form.row(["columns"], Object.entries(ROLES).map(menu))];
  });
  const typical = form.row(["transmissivity"], form.input("Typical transmissivity", ["transmissivity"], { placeholder: "Unknown" }));
  const advice = hint("Check the columns: a change drafts afresh, and keeps your edits. The transmissivity matters only for real rates.");
  errors.textContent = "";
  card.replaceChildren(element("h2", {}, `Columns of ${table.name}`), element("div.side-by-side", {}, menus, typical), tableFields(form, [], table), errors, advice);
}

/** A table that is dropped again is read as before. `unit` is that of the request which is there. */
export function startDraft({ name, keys }, unit) {
  const { file, columns = {}, ...others } = draft?.options ?? { unit };
  const carried = file === name ? others : { unit: others.unit, transmissivity: others.transmissivity };
  const chosen = Object.entries(columns).filter(([, header]) => file === name && keys.includes(header));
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
  showAnswer();
  if (JSON.stringify(found()) !== before) menus.rebuild();
  return Boolean(answer);
}

function take(request) {
  const edited = !isEmpty() && withEdits(draft.answer?.request, current(), request);
  if (edited === null) say("Undo brings back the request that was here.");
  else say(edited.kept?.length ? `The draft would change ${edited.kept.join(", ")}, where your own values are kept.` : "");
  updateRequest(edited?.request ?? structuredClone(request));
}

function showRefusal(error, focus) {
  const left = form.showFaults(error.faults ?? [], { focus });
  if (!error.faults?.length) errors.textContent = error.message;
  for (const { cause, remedy } of left) errors.append(`${cause}. ${inWords(remedy)}\n`);
  if (errors.textContent) errors.scrollIntoView({ block: "center" });
}

const found = () => (draft.asked ? draft.answer.columns : {});

const choose = (role) => (header) => {
  // The column leaves any other role that it had, and the rest stay as they are shown.
  // Only the user names the head, since that settles a doubt.
  const { value: _, ...shown } = found();
  const others = Object.entries({ ...shown, ...draft.options.columns }).filter(([other, own]) => other in ROLES && other !== role && own !== header);
  form.set(["columns"], Object.fromEntries(header ? [...others, [role, header]] : others));
  menus.rebuild();
};

function showAnswer() {
  const { notes = [], doubts: texts = [], columns } = draft?.asked ? draft.answer : {};
  const asks = (words) => texts.some((text) => text.includes(words));
  const answers = [
    asks('"value"') && columns.value && !draft.options.columns.value && button("button", `${columns.value} is the head`, () => choose("value")(columns.value)),
    asks('"degrees"') && [true, false].map((degrees) => button("button", `They are ${degrees ? "degrees" : "lengths"}`, () => form.set(["degrees"], degrees))),
  ];
  assumed.querySelector("ul").replaceChildren(...notes.map((note) => element("li", {}, note)));
  doubts.querySelector("ul").replaceChildren(...texts.map((text) => element("li", {}, inWords(text))));
  doubts.querySelector(".row").replaceChildren(...answers.flat().filter(Boolean));
  assumed.hidden = !notes.length;
  doubts.hidden = !texts.length;
}

/** The service names a request's fields, and this card has menus for them. */
const inWords = (text) =>
  text
    .replace(/^(Choose with|Name them, as in) "columns": \{.*?\}/, "Choose the columns above")
    .replace(/with "columns": \{.*?\}/g, "above")
    .replace(/with "where"(: \{.*?\})?/g, "under “Keep rows by”")
    .replace('the "value" column', "the head")
    .replace(/"(ground|unit|locations)"/g, (_, field) => `“${{ ground: "Ground", unit: "Unit", locations: "Places" }[field]}”`);

// Another request may be pasted over the draft, and the columns and notes are not about that one.
byId("request").addEventListener("input", () => {
  try {
    if (wellsOf(current()) !== wellsOf(draft?.answer?.request)) showDraft(null);
  } catch {
    // It is still being typed.
  }
});
