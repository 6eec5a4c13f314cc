// The request's text, with each fault written beside the line that causes it.

import { byId, element, note } from "../dom.js";
import { offsetOf } from "../json-text.js";
import { faultWords } from "../remedies.js";

const area = byId("request");
const lineAt = (offset) => area.value.slice(0, offset).split("\n").length - 1;

export const text = () => area.value;

export function setText(value) {
  area.value = value;
  changed();
}

function changed() {
  area.rows = Math.max(10, lineAt(Infinity) + 2);
  // The marks would drift from their lines; the messages stay, to be read while typing.
  byId("marks").replaceChildren();
}

export function clearFaults() {
  byId("faults").replaceChildren();
  byId("marks").replaceChildren();
  area.ariaInvalid = null;
}

export function showFaults(error, { scroll }) {
  clearFaults();
  const faults = error.faults?.length ? error.faults : [{ field: "", cause: error.message }];
  const placed = faults.map((fault) => ({ ...fault, offset: locate(fault) }));
  placed.sort((one, other) => one.offset - other.offset).forEach(showFault);
  area.ariaInvalid = String(Boolean(error.faults?.length));
  if (scroll) byId("faults").firstChild.scrollIntoView({ block: "center" });
}

function locate({ field, cause }) {
  if (field !== "body") return field ? offsetOf(area.value, field) : null;
  const position = cause.match(/at position (\d+)/);
  return position && Number(position[1]);
}

function showFault({ offset, ...fault }) {
  const message = note("note.bad", fault.field, faultWords(fault, document));
  byId("faults").append(message);
  if (offset === null) return;
  const line = lineAt(offset);
  const mark = element("div");
  mark.style.setProperty("--line-index", line);
  byId("marks").append(mark);
  const drop = mark.getBoundingClientRect().top - message.getBoundingClientRect().top;
  message.style.setProperty("--drop", `${Math.max(0, drop)}px`);
  const onclick = () => {
    area.setSelectionRange(offset, `${area.value}\n`.indexOf("\n", offset));
    area.focus();
  };
  message.prepend(element("button.quiet", { type: "button", onclick }, `Line ${line + 1}`));
}

area.addEventListener("input", changed);
