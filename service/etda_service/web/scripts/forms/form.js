// Controls that edit a JSON document in place, and show the service's faults at their fields.

import { element } from "../dom.js";
import { placeOf } from "../format.js";
import { faultWords } from "../remedies.js";

const NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;
const THOUSANDS = /^[-+]?[1-9]\d{0,2},\d{3}$/;
const LONGEST_SHOWN = 200;
let faultCount = 0;

/** Write a path as the service does: ["model", "wells", 0] is model.wells[0]. */
const fieldOf = (path) => path.map((step, depth) => (typeof step === "number" ? `[${step}]` : depth ? `.${step}` : step)).join("");

const isWithin = (inner, outer) => inner.startsWith(`${outer}.`) || inner.startsWith(`${outer}[`);

/** What is no number goes as text: a prior's name, or something for the service to refuse. */
export function valueOf(typed) {
  const text = typed.trim().replace("−", "-");
  // A decimal comma, unless it could as well part thousands.
  const digits = THOUSANDS.test(text) ? text : text.replace(",", ".");
  if (NUMBER.test(digits) && Number.isFinite(Number(digits))) return Number(digits);
  if (/^[^[{]*;/.test(text)) return { by_period: text.split(";").map(valueOf) };
  try {
    return /^[[{]/.test(text) ? JSON.parse(text) : text || undefined;
  } catch {
    return text;
  }
}

function textOf(value) {
  const list = value.by_period;
  if (Array.isArray(list) && list.length > 1 && !list.some((one) => one instanceof Object)) return list.join("; ");
  return typeof value === "string" ? value : JSON.stringify(value);
}

/** Fires "edit" after each change to `data`, "settle" once a value is complete, and "faults" before it shows any. */
export class Form extends EventTarget {
  constructor(root, data) {
    super();
    Object.assign(this, { root, data });
  }

  get(path) {
    return path.reduce((part, step) => part?.[step], this.data);
  }

  set(path, value) {
    const parent = path.slice(0, -1).reduce((part, step, depth) => (part[step] ??= typeof path[depth + 1] === "number" ? [] : {}), this.data);
    if (value === undefined && !Array.isArray(parent)) delete parent[path.at(-1)];
    else parent[path.at(-1)] = value ?? null;
    const field = fieldOf(path);
    // A fault with no control of its own may be mended anywhere.
    this.clearFaults((control) => !control || control.dataset.field === field || isWithin(control.dataset.field, field));
    this.dispatchEvent(new Event("edit"));
  }

  settle() {
    this.dispatchEvent(new Event("settle"));
  }

  /** `of` names the row, for those who do not see it. */
  input(label, path, { of = "", isText = false, placeholder = "" } = {}) {
    const input = element("input", {
      placeholder,
      autocomplete: "off",
      autocapitalize: "off",
      spellcheck: false,
      oninput: () => this.set(path, isText ? input.value || undefined : valueOf(input.value)),
      onchange: () => this.settle(),
    });
    input.show = () => {
      const value = this.get(path) ?? "";
      const text = textOf(value);
      // What is being typed, such as "1.", stays as it is.
      if (input === document.activeElement && textOf(valueOf(input.value) ?? "") === text) return;
      input.readOnly = typeof value !== "string" && text.length > LONGEST_SHOWN;
      input.value = input.readOnly ? "Too long to show here" : text;
    };
    input.show();
    return labelled(label, of, at(path, input));
  }

  /** For after a change that the inputs did not make. */
  showValues() {
    for (const input of this.root.querySelectorAll("input")) input.show?.();
  }

  /** `options` are [value, text] pairs. */
  choice(label, path, options, { of = "", value = this.get(path), choose = (chosen) => this.set(path, chosen) } = {}) {
    const menu = element("select", {}, options.map(([value, text]) => new Option(text, value)));
    menu.value = value ?? options[0][0];
    menu.onchange = () => {
      choose(menu.value);
      this.settle();
    };
    return labelled(label, of, at(path, menu));
  }

  /** A line of controls, under which their faults are written. */
  row(path, ...children) {
    return at(path, element("div.fields", {}, ...children));
  }

  /** Return an element whose `rebuild(path)` builds it anew, with the focus at `path` or where it was. */
  part(build) {
    const node = element("div.part");
    node.rebuild = (path) => {
      const wasInside = node.contains(document.activeElement);
      const field = path ? fieldOf(path) : wasInside && document.activeElement.dataset.field;
      node.replaceChildren(...build(node).flat().filter(Boolean));
      const controls = [...node.querySelectorAll("input, select, button")];
      if (path || wasInside) (controls.find((one) => one.dataset.field === field) ?? controls.at(-1))?.focus();
    };
    node.rebuild();
    return node;
  }

  /** `isMended` is given the control of each fault, if it has one. */
  clearFaults(isMended = () => true) {
    for (const message of this.root.querySelectorAll(".fault")) {
      const control = this.root.querySelector(`[aria-describedby=${message.id}]`);
      if (!isMended(control)) continue;
      message.remove();
      control?.removeAttribute("aria-invalid");
      control?.removeAttribute("aria-describedby");
    }
  }

  /** Return the faults that no control is for. */
  showFaults(faults, { focus = true } = {}) {
    this.clearFaults();
    this.dispatchEvent(new CustomEvent("faults", { detail: faults }));
    const left = faults.filter((fault) => !this.#show(fault));
    const first = focus && this.root.querySelector(".fault");
    if (!first) return left;
    first.scrollIntoView({ block: "center" });
    (this.root.querySelector(`[aria-describedby=${first.id}]`) ?? first.parentNode.querySelector("input, select"))?.focus({ preventScroll: true });
    return left;
  }

  /** Name a well by its name, and not by its place in a list. */
  #subject(field) {
    const [, observed, pumped] = field.match(/^observations\.\w+\[(\d+)\]|^model\.wells\[(\d+)\]$/) ?? [];
    const { observations, model } = this.data ?? {};
    const name = observed ? Array.isArray(observations?.names) && placeOf(observations, observed) : model?.wells?.[pumped]?.name;
    return name || field;
  }

  #show(fault) {
    const { field, cause } = fault;
    const places = [...this.root.querySelectorAll("[data-field]")].filter((place) => !place.closest("[hidden]"));
    const controls = places.filter((place) => place.matches("input, select"));
    const around = places.filter((place) => field === place.dataset.field || isWithin(field, place.dataset.field));
    const nearest = around.sort((one, other) => one.dataset.field.length - other.dataset.field.length).at(-1);
    const control = controls.find((one) => isWithin(one.dataset.field, field) && nearest?.dataset.field !== field);
    const place = control ?? nearest;
    if (!place) return false;
    const isControl = controls.includes(place);
    const subject = isControl && !control ? place.labels[0].firstChild.textContent.trim() : this.#subject(field);
    const text = [subject, /^(is|has|needs|should) /.test(cause) ? " " : ": ", faultWords(fault, document)];
    const message = element("p.error.fault", { id: `fault-${++faultCount}`, role: "alert" }, text);
    (place.closest(".fields") ?? place).append(message);
    if (isControl) {
      place.ariaInvalid = "true";
      place.setAttribute("aria-describedby", message.id);
    }
    return true;
  }
}

/** Mark an element as the place for faults in the field at `path`. */
export function at(path, node) {
  node.dataset.field = fieldOf(path);
  return node;
}

export function labelled(label, of, control) {
  control.ariaLabel = of ? `${label} of ${of}` : label;
  return element("label", {}, element("span", {}, label), control);
}

/** Call `work` on a click of `run` or on Ctrl+Enter. Enter in a field only ends its value. */
export function runWith(root, run, work) {
  run.onclick = async () => {
    if (run.ariaDisabled) return;
    run.ariaDisabled = "true";
    await work().finally(() => (run.ariaDisabled = null));
  };
  root.onsubmit = (event) => event.preventDefault();
  root.onkeydown = ({ key, ctrlKey, metaKey }) => {
    if (key === "Enter" && (ctrlKey || metaKey)) run.click();
  };
}

export const button = (kind, text, onclick, ariaLabel = null) => element(kind, { type: "button", onclick, ariaLabel }, text);
