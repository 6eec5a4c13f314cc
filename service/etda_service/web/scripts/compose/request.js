// The request being written. Its text is the truth, and the form is a view of it.

import { byId } from "../dom.js";
import { hint } from "../forms/aquifer.js";
import { Form } from "../forms/form.js";
import { parse, stringify } from "../json-text.js";
import { isStudy, showControls } from "./controls.js";
import * as editor from "./editor.js";
import { sections } from "./sections.js";

const root = byId("compose");
let form = new Form(root, null);

export const isEmpty = () => !editor.text().trim();

/** Return the request, or throw why it cannot be read. */
export const current = () => parse(editor.text());

/** Tell the user what became of their work. */
export const say = (message) => (byId("said").textContent = message);

/** Change the request while the user may be typing. New numbers go into the form as it stands. */
export function updateRequest(request) {
  const outline = (value) => JSON.stringify(value, (_, one) => (typeof one === "number" ? 0 : one));
  if (outline(request) === outline(form.data)) {
    for (const [name, part] of Object.entries(request)) {
      if (JSON.stringify(part) !== JSON.stringify(form.data[name])) form.set([name], part);
    }
    return form.showValues();
  }
  const { dataset, value, selectionStart: start, selectionEnd: end } = document.activeElement;
  setRequest(stringify(request));
  const control = [...byId("form").querySelectorAll("input, select")].find((one) => one.dataset.field === dataset.field);
  control?.focus({ preventScroll: true });
  if (control?.value === value) control?.setSelectionRange?.(start, end);
}

/** Text that cannot be read goes in as it is, with the reason. */
export function setRequest(text) {
  editor.setText(text);
  clearFaults();
  try {
    if (text) editor.setText(stringify(parse(text)));
  } catch (error) {
    showFaults(error);
  }
  showForm();
}

export function showForm() {
  form = new Form(root, null);
  let cards = [];
  try {
    form.data = current();
    cards = isStudy(form.data) ? [hint("A study is edited in the JSON.")] : sections(form);
  } catch {
    cards = isEmpty() ? [] : [hint("The form cannot show the JSON as it stands. Run it to learn why.")];
  }
  form.addEventListener("edit", ({ target }) => {
    if (target !== form) return;
    editor.setText(stringify(form.data));
    editor.clearFaults();
  });
  byId("form").replaceChildren(...cards.filter(Boolean));
  root.classList.toggle("started", !isEmpty());
  showControls(form);
}

export function clearFaults() {
  form.clearFaults();
  editor.clearFaults();
}

/** Each fault goes to its control. The JSON opens for those that have none. */
export function showFaults(error) {
  const json = byId("json");
  const faults = error.faults ?? [];
  const left = form.showFaults(faults, { focus: !json.contains(document.activeElement) });
  json.open ||= left.length > 0 || !faults.length;
  if (json.open) editor.showFaults(error, { scroll: left.length > 0 || !faults.length || json.contains(document.activeElement) });
}

byId("request").addEventListener("input", showForm);
