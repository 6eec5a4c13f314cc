// The name, method and size controls beside the button that runs.

import { byId } from "../dom.js";
import { valueOf } from "../forms/form.js";

const [name, method, radius, size] = ["name", "method", "radius", "size"].map(byId);
const isLocal = (type) => type === "letkf" || type === "letpf";

export const isStudy = (request) => "base" in request;

export function showControls(form) {
  const request = form.data;
  for (const control of [name, method, radius, size]) control.disabled = !request;
  if (!request) return;
  name.value = request.name ?? "";
  method.value = request.method?.type ?? "auto";
  radius.value = request.method?.radius ?? "";
  size.value = request.ensemble_size ?? "";
  method.parentNode.hidden = size.parentNode.hidden = isStudy(request);
  radius.parentNode.hidden = !isLocal(method.value);
  byId("run").textContent = isStudy(request) ? "Run study" : "Run job";

  name.oninput = () => form.set(["name"], name.value || undefined);
  size.oninput = () => form.set(["ensemble_size"], valueOf(size.value));
  radius.oninput = () => form.set(["method", "radius"], valueOf(radius.value));
  method.oninput = () => {
    radius.parentNode.hidden = !isLocal(method.value);
    form.set(["method"], { type: method.value, radius: isLocal(method.value) ? valueOf(radius.value) : undefined });
  };
}
