// The page for a new job or study: ways to start, dropped files, and submitting.

import { call, get, post } from "../api.js";
import { byId, element } from "../dom.js";
import { runWith } from "../forms/form.js";
import { parse, refusal, stringify } from "../json-text.js";
import { keep, kept } from "../kept.js";
import { isStudy } from "./controls.js";
import { redraft, savedDraft, startDraft, takesTable } from "./draft.js";
import { clearFaults, current, isEmpty, say, showForm } from "./request.js";
import { simulatorRequest, simulators } from "./sections.js";
import { insertIds, insertNames, isTable, namesFile, upload, uploadedNames } from "./uploads.js";
import { endStep, inTurn, replaceWork, savedWork } from "./work.js";

const form = byId("compose");
const startAfresh = () => inTurn(() => replaceWork({ text: "", uploads: [] }));

/** A request does not say how its table was read, so a job that was drafted here gets its draft back. */
export async function editCopy(path) {
  let work = kept(path);
  if (!work) {
    const request = parse(await (await call(`${path}/request`)).text());
    const uploads = await insertNames(request);
    work = { text: stringify(request), uploads };
  }
  await inTurn(() => replaceWork(work));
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
  start.onclick = () =>
    inTurn(async () => {
      replaceWork({ text: await textOf(item) });
      start.ariaPressed = "true";
    });
  return start;
}

function take([...files]) {
  endStep();
  const requests = files.filter((file) => /\.(json|ya?ml)$/i.test(file.name));
  for (const file of requests) inTurn(async () => replaceWork({ text: await requestText(file) }));
  for (const file of files.filter((file) => !requests.includes(file))) {
    const done = upload(file, (answer) => inTurn(() => useUpload(answer, files.length === 1)));
    inTurn(() => done);
  }
}

function draftFrom(table) {
  for (const start of form.querySelectorAll(".starts button")) start.ariaPressed = "false";
  return startDraft(table, isEmpty() ? undefined : current().observations?.unit);
}

/** A table that comes alone is drafted from, unless there is a request that it may belong to. */
async function useUpload(file, isAlone) {
  const [request, options] = [isEmpty() ? null : current(), savedDraft()?.options];
  const isNamed = namesFile([request, options], file.name);
  if (isTable(file) && (file.name === options?.file || (isAlone && !isNamed && takesTable(request)))) return draftFrom(file);
  showForm();
  const menu = form.querySelector("select[data-field='observations.file']");
  if (menu?.value === "" && isAlone) {
    menu.value = file.name;
    menu.onchange();
  } else if (isAlone && request) say(isNamed ? "" : `The request does not use ${file.name}.`);
  if (isNamed) await redraft();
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
  if (!(await redraft({ focus: true }))) return;
  if (isEmpty()) throw refusal("", "There is no request yet", "Drop a table or a request, or pick an example.");
  const request = current();
  await insertIds(request);
  const kind = isStudy(request) ? "studies" : "jobs";
  const { id } = await post(kind, request);
  if (savedDraft()) keep(`${kind}/${id}`, savedWork());
  clearFaults();
  location.hash = `#/${kind}/${id}`;
}

runWith(form, byId("run"), async () => {
  // Twice, since an upload that ends queues its draft.
  await inTurn();
  await inTurn(submit);
});
byId("new-job").onclick = startAfresh;
byId("uploads").addEventListener("draft", ({ detail }) => inTurn(() => draftFrom(detail)));
byId("columns").onchange = byId("doubts").onclick = () => inTurn(() => redraft());
byId("files").onchange = ({ target }) => {
  take(target.files);
  target.value = "";
};

// Anywhere on the page, or a near miss would make the browser open the file instead.
for (const type of ["dragover", "dragleave", "drop"]) {
  addEventListener(type, async (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    form.classList.toggle("dragging", type === "dragover");
    if (type !== "drop") return;
    const files = [...event.dataTransfer.files];
    if (form.hidden) {
      // On another view it starts a new job, unless it corrects a file of the last.
      if (!files.some(({ name }) => uploadedNames().includes(name))) await startAfresh();
      location.hash = "#/";
    }
    take(files);
  });
}
