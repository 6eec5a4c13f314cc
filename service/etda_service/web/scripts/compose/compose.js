// The page for a new job or study: ways to start, dropped files, and submitting.

import { call, get, post } from "../api.js";
import { byId, element } from "../dom.js";
import { button } from "../forms/form.js";
import { refusal } from "../json-text.js";
import { isStudy } from "./controls.js";
import { isDrafting, leaveDraft, startDraft } from "./draft.js";
import { clearFaults, current, isEmpty, setRequest, showFaults, showForm } from "./request.js";
import { simulatorRequest, simulators } from "./sections.js";
import { insertIds, isTable, upload } from "./uploads.js";

const form = byId("compose");
let loading = Promise.resolve();

// Running waits for an example, a file or a draft that is still on its way into the form.
const inTurn = (work) => (loading = loading.then(work).catch(showFaults));

function markStart(pressed) {
  for (const start of form.querySelectorAll(".starts button")) start.ariaPressed = String(start === pressed);
}

export function load(text, pressed = null) {
  markStart(pressed);
  leaveDraft();
  setRequest(text);
}

export async function showStarts(signal) {
  if (byId("examples").children.length) return;
  const [examples, registered] = await Promise.all(["examples", "simulators"].map((path) => get(path, { signal })));
  const example = async ({ name }) => (await call(`examples/${name}`)).text();
  byId("examples").replaceChildren(...examples.items.map((one) => startButton(one, example)));
  byId("simulators").replaceChildren(...registered.items.map((one) => startButton(one, () => JSON.stringify(simulatorRequest(one)))));
  byId("simulators").parentNode.hidden = !registered.items.length;
  for (const simulator of registered.items) simulators.set(simulator.name, simulator);
  if (simulators.size) showForm();
}

function startButton(item, textOf) {
  const start = element("button", { type: "button", ariaPressed: "false" });
  start.append(element("strong", {}, item.name), element("span", {}, item.description));
  start.onclick = () => inTurn(async () => load(await textOf(item), start));
  return start;
}

function take([...files]) {
  const requests = files.filter((file) => /\.(json|ya?ml)$/i.test(file.name));
  for (const file of requests) inTurn(async () => load(await requestText(file)));
  for (const file of files.filter((file) => !requests.includes(file))) {
    const done = upload(file, (answer, row) => inTurn(() => useUpload(answer, row, files.length === 1)));
    inTurn(() => done);
  }
}

/** A table that comes alone is drafted from, unless there is a request that it may belong to. */
async function useUpload(file, row, isAlone) {
  const draft = () => {
    markStart(null);
    return startDraft(file, inTurn);
  };
  if (isTable(file)) row.lastChild.before(button("button.quiet", "Draft from it", () => inTurn(draft), `Draft from ${file.name}`));
  if (isTable(file) && isAlone && (isEmpty() || isDrafting())) return draft();
  showForm();
  const menu = form.querySelector("select[data-field='observations.file']");
  if (menu?.value === "" && isAlone) {
    menu.value = file.name;
    menu.onchange();
  }
}

async function requestText(file) {
  if (!/\.json$/i.test(file.name)) {
    throw refusal(file.name, "is YAML, and this page reads JSON", "Send it with etda submit.");
  }
  const bytes = new Uint8Array(await file.arrayBuffer());
  try {
    const encoding = { 0xff: "utf-16le", 0xfe: "utf-16be" }[bytes[0]] ?? "utf-8";
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    throw refusal(file.name, "is not UTF-8 text", "Save it as UTF-8.");
  }
}

async function submit() {
  if (isEmpty()) throw refusal("", "There is no request yet", "Drop a table or a request, or pick an example.");
  const request = current();
  await insertIds(request);
  const kind = isStudy(request) ? "studies" : "jobs";
  const { id } = await post(kind, request);
  clearFaults();
  location.hash = `#/${kind}/${id}`;
}

form.onsubmit = async (event) => {
  event.preventDefault();
  const run = byId("run");
  if (run.ariaDisabled) return;
  run.ariaDisabled = "true";
  // Twice, since an upload that ends queues its draft.
  await loading;
  await inTurn(submit);
  run.ariaDisabled = null;
};
form.onkeydown = (event) => {
  if (event.key !== "Enter") return;
  if (event.ctrlKey || event.metaKey) form.requestSubmit();
  else if (event.target.matches("#columns input, #form input")) {
    // It ends the value, and does not start a job that is half described.
    event.preventDefault();
    event.target.onchange();
  }
};
byId("files").onchange = ({ target }) => {
  take(target.files);
  target.value = "";
};

// Anywhere on the page, or a near miss would make the browser open the file instead.
for (const type of ["dragover", "dragleave", "drop"]) {
  addEventListener(type, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    form.classList.toggle("dragging", type === "dragover");
    if (type !== "drop") return;
    if (form.hidden) location.hash = "#/";
    take(event.dataTransfer.files);
  });
}
