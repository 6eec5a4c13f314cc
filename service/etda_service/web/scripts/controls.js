// The name, method and size controls. The request's text is the truth; they only edit it.

import { byId } from "./dom.js";
import * as editor from "./editor.js";
import { parse, stringify } from "./json-text.js";

const [name, method, radius, size] = ["name", "method", "radius", "size"].map(byId);
const isLocal = (type) => type === "letkf" || type === "letpf";
const numberIn = (input) => (input.value === "" ? undefined : input.valueAsNumber);

export const isStudy = (request) => "base" in request;

function readable() {
  try {
    return parse(editor.text());
  } catch {
    return null;
  }
}

export function showControls() {
  const request = readable();
  for (const control of [name, method, radius, size]) control.disabled = !request;
  if (!request) return;
  name.value = request.name ?? "";
  method.value = request.method?.type ?? "";
  radius.value = request.method?.radius ?? "";
  size.value = request.ensemble_size ?? "";
  method.parentNode.hidden = size.parentNode.hidden = isStudy(request);
  radius.parentNode.hidden = !isLocal(method.value);
  byId("run").textContent = isStudy(request) ? "Run study" : "Run job";
}

function edits(control, change) {
  control.addEventListener("input", () => {
    const request = parse(editor.text());
    editor.setText(stringify({ ...request, ...change(request) }));
    editor.clearFaults();
  });
}

edits(name, () => ({ name: name.value || undefined }));
edits(size, () => ({ ensemble_size: numberIn(size) }));
edits(radius, (request) => ({ method: { ...request.method, radius: numberIn(radius) } }));
edits(method, () => {
  radius.parentNode.hidden = !isLocal(method.value);
  return { method: { type: method.value, radius: isLocal(method.value) ? numberIn(radius) : undefined } };
});
byId("request").addEventListener("input", showControls);
showControls();
