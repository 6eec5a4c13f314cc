// From an uploaded table of wells to a request: the choice of columns, and the draft's notes.

import { post } from "../api.js";
import { byId, element, errorLine } from "../dom.js";
import { hint } from "../forms/aquifer.js";
import { Form } from "../forms/form.js";
import { current, setRequest } from "./request.js";
import { notes as assumed } from "./sections.js";

const ROLES = { x: "x, east", y: "y, north", value: "Head", name: "Well's name" };
const card = byId("columns");
let draftedWells = null;

const wellsOf = (request) => JSON.stringify(request.observations?.names);

export const isDrafting = () => !card.hidden;

export function leaveDraft() {
  card.hidden = assumed.hidden = true;
}

/** Draft from an upload, and again whenever its columns are changed. `inTurn` queues that work. */
export function startDraft(file, inTurn) {
  const form = new Form(card, { file: file.id, columns: {} });
  const errors = errorLine();
  const headers = file.keys.map((header) => [header, header]);
  let [found, drafted] = [{}, null];

  const choose = (role) => (header) => {
    // The column leaves any other role that it had, and the rest stay as they are shown.
    const others = Object.entries({ ...found, ...form.data.columns }).filter(([other, own]) => other in ROLES && other !== role && own !== header);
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
    const columns = JSON.stringify(form.data.columns);
    errors.textContent = "";
    form.clearFaults();
    try {
      const answer = await post("drafts", form.data);
      setRequest(JSON.stringify(columns === drafted ? rescaled(current(), answer.request) : answer.request));
      assumed.querySelector("ul").replaceChildren(...answer.notes.map((note) => element("li", {}, note)));
      [found, drafted, draftedWells, assumed.hidden] = [answer.columns, columns, wellsOf(answer.request), false];
    } catch (error) {
      if (columns !== drafted) {
        // The request of other columns must not be run in the belief that it is of these.
        [found, drafted, assumed.hidden] = [{}, null, true];
        setRequest("");
      }
      const left = form.showFaults(error.faults ?? []);
      if (!error.faults?.length) errors.textContent = error.message;
      for (const { cause, remedy } of left) errors.append(`${cause}. ${remedy.includes('"columns"') ? "Choose the columns above." : remedy}\n`);
    }
    menus.rebuild();
  }

  form.addEventListener("settle", () => inTurn(draft));
  const typical = form.row(["transmissivity"], form.input("Typical transmissivity", ["transmissivity"], { placeholder: "Unknown" }));
  const advice = hint("Check the columns: a change drafts afresh. The transmissivity matters only for real rates.");
  card.replaceChildren(element("h2", {}, `Columns of ${file.name}`), element("div.side-by-side", {}, menus, typical), errors, advice);
  card.hidden = false;
  return draft();
}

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
