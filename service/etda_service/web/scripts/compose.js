// The form for a new job or study: examples, dropped files, and submitting.

import { call, get } from "./api.js";
import { isStudy, showControls } from "./controls.js";
import { byId, element } from "./dom.js";
import * as editor from "./editor.js";
import { parse, refusal, stringify } from "./json-text.js";
import { insertIds, upload } from "./uploads.js";

const form = byId("compose");
const examples = byId("examples");
let loading = Promise.resolve();

/** Put a request in the form. Text that cannot be read goes in as it is, with the reason. */
export function load(text, pressed = null) {
  for (const button of examples.children) button.ariaPressed = String(button === pressed);
  editor.setText(text);
  editor.clearFaults();
  try {
    editor.setText(stringify(parse(text)));
  } catch (error) {
    editor.showFaults(error);
  }
  showControls();
}

export async function showExamples(signal) {
  if (examples.children.length) return;
  const { items } = await get("examples", { signal });
  examples.replaceChildren(...items.map(exampleButton));
}

function exampleButton({ name, description }) {
  const button = element("button", { type: "button", ariaPressed: "false" });
  button.append(element("strong", {}, name), element("span", {}, description));
  button.onclick = () => inTurn(async () => load(await (await call(`examples/${name}`)).text(), button));
  return button;
}

// Running waits for an example or a file that is still on its way into the form.
const inTurn = (work) => (loading = loading.then(work).catch(editor.showFaults));

function take(files) {
  for (const file of files) {
    if (!/\.(json|ya?ml)$/i.test(file.name)) upload(file);
    else inTurn(async () => load(await requestText(file)));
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
  if (!editor.text().trim()) throw refusal("", "There is no request yet", "Pick an example, or drop one in.");
  const request = parse(editor.text());
  await insertIds(request);
  const kind = isStudy(request) ? "studies" : "jobs";
  const headers = { "Content-Type": "application/json" };
  const { id } = await get(kind, { method: "POST", headers, body: JSON.stringify(request) });
  editor.clearFaults();
  location.hash = `#/${kind}/${id}`;
}

form.onsubmit = async (event) => {
  event.preventDefault();
  const button = byId("run");
  if (button.ariaDisabled) return;
  button.ariaDisabled = "true";
  await inTurn(submit);
  button.ariaDisabled = null;
};
form.onkeydown = (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) form.requestSubmit();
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
