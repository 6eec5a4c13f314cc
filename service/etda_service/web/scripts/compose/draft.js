// From an uploaded table of wells to a request: the choice of columns, and the draft's doubts and notes.

import { post } from "../api.js";
import { byId, element, errorLine } from "../dom.js";
import { hint } from "../forms/aquifer.js";
import { button, Form } from "../forms/form.js";
import { current, setRequest } from "./request.js";
import { notes as assumed } from "./sections.js";
import { tableFields } from "./table.js";

const ROLES = { x: "x, east", y: "y, north", value: "Head", name: "Well's name" };
const card = byId("columns");
const doubts = byId("doubts");
let draftedWells = null;

const wellsOf = (request) => JSON.stringify(request.observations?.names);

export const isDrafting = () => !card.hidden;

export function leaveDraft() {
  card.hidden = doubts.hidden = assumed.hidden = true;
}

/** Draft from an upload, and again whenever its columns are changed. `inTurn` queues that work. */
export function startDraft(file, inTurn) {
  const form = new Form(card, { file: file.id, columns: {} });
  const errors = errorLine();
  const headers = file.keys.map((header) => [header, header]);
  let [found, drafted] = [{}, null];

  const choose = (role) => (header) => {
    // The column leaves any other role that it had, and the rest stay as they are shown.
    // Only the user names the head, since that settles a doubt.
    const { value: _, ...shown } = found;
    const others = Object.entries({ ...shown, ...form.data.columns }).filter(([other, own]) => other in ROLES && other !== role && own !== header);
    form.set(["columns"], Object.fromEntries(header ? [...others, [role, header]] : others));
  };
  const menus = form.part(() => {
    const menu = ([role, label]) => {
      const options = [["", role === "name" ? "None" : "Choose…"], ...headers];
      return form.choice(label, ["columns", role], options, { value: form.data.columns[role] ?? found[role], choose: choose(role) });
    };
    return [form.row(["columns"], Object.entries(ROLES).map(menu))];
  });

  async function draft() {
    if (card.hidden || !card.contains(menus)) return;
    const columns = JSON.stringify({ ...form.data, transmissivity: undefined });
    errors.textContent = "";
    form.clearFaults();
    try {
      const answer = await post("drafts", form.data);
      setRequest(JSON.stringify(columns === drafted ? rescaled(current(), answer.request) : answer.request));
      assumed.querySelector("ul").replaceChildren(...answer.notes.map((note) => element("li", {}, note)));
      [found, drafted, draftedWells, assumed.hidden] = [answer.columns, columns, wellsOf(answer.request), false];
      showDoubts(answer.doubts);
    } catch (error) {
      if (columns !== drafted) {
        // The request of other columns must not be run in the belief that it is of these.
        [found, drafted, assumed.hidden, doubts.hidden] = [{}, null, true, true];
        setRequest("");
      }
      const left = form.showFaults(error.faults ?? []);
      if (!error.faults?.length) errors.textContent = error.message;
      for (const { cause, remedy } of left) errors.append(`${cause}. ${inWords(remedy)}\n`);
      errors.scrollIntoView({ block: "center" });
    }
    menus.rebuild();
  }

  function showDoubts(texts) {
    const settle = (label, change) =>
      button("button", label, () => {
        change();
        form.settle();
      });
    const asks = (words) => texts.some((text) => text.includes(words));
    const answers = [
      asks('"value"') && found.value && !form.data.columns.value && settle(`${found.value} is the head`, () => choose("value")(found.value)),
      asks('"degrees"') && [true, false].map((degrees) => settle(`They are ${degrees ? "degrees" : "lengths"}`, () => form.set(["degrees"], degrees))),
    ];
    doubts.querySelector("ul").replaceChildren(...texts.map((text) => element("li", {}, inWords(text))));
    doubts.querySelector(".row").replaceChildren(...answers.flat().filter(Boolean));
    doubts.hidden = !texts.length;
  }

  form.addEventListener("settle", () => inTurn(draft));
  const typical = form.row(["transmissivity"], form.input("Typical transmissivity", ["transmissivity"], { placeholder: "Unknown" }));
  const advice = hint("Check the columns: a change drafts afresh. The transmissivity matters only for real rates.");
  card.replaceChildren(element("h2", {}, `Columns of ${file.name}`), element("div.side-by-side", {}, menus, typical), tableFields(form, [], file, ({ id }) => id), errors, advice);
  card.hidden = false;
  return draft();
}

/** The service names a request's fields, and this card has menus for them. */
const inWords = (text) =>
  text
    .replace(/^(Choose with|Name them, as in) "columns": \{.*?\}/, "Choose the columns above")
    .replace(/with "columns": \{.*?\}/g, "above")
    .replace(/with "where"(: \{.*?\})?/g, "under “Keep rows by”")
    .replace('the "value" column', "the head")
    .replace(/"(ground|unit|locations)"/g, (_, field) => `“${{ ground: "Ground", unit: "Unit", locations: "Places" }[field]}”`);

/** A new typical transmissivity changes two priors, and leaves the user's other edits. */
function rescaled(request, { prior }) {
  if (request.prior?.log_t) request.prior.log_t.mean = prior.log_t.mean;
  if (request.prior?.recharge) request.prior.recharge = prior.recharge;
  return request;
}

// Another request may be pasted over the draft, and the columns and notes are not about that one.
byId("request").addEventListener("input", () => {
  try {
    if (wellsOf(current()) !== draftedWells) leaveDraft();
  } catch {
    // It is still being typed.
  }
});
