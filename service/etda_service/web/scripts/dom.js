// Building elements. A string always becomes a text node, so users' text is never markup.

import { number } from "./format.js";

export const byId = (id) => document.getElementById(id);

/** `kind` is a tag with optional classes, as in "p.hint". Absent children are skipped. */
export function element(kind, properties = {}, ...children) {
  const [tag, ...classes] = kind.split(".");
  const node = Object.assign(document.createElement(tag), properties);
  node.classList.add(...classes);
  node.append(...children.flat(Infinity).filter(Boolean));
  return node;
}

export const card = (title, ...children) =>
  element("section.card", {}, element("h2", {}, title), ...children);

export const note = (kind, label, text) =>
  element(`div.${kind}`, {}, label && element("code", {}, label), element("p", {}, text));

/** `options` are [value, text] pairs. */
export const select = (label, options, onchange = null) =>
  element("select", { ariaLabel: label, onchange }, options.map(([value, text]) => new Option(text, value)));

export function table(headings, rows) {
  const text = (value) => (typeof value === "string" || value instanceof Node ? value : number(value));
  const line = ([first, ...others]) =>
    element("tr", {}, element("th", { scope: "row" }, text(first)), others.map((one) => element("td", {}, text(one))));
  const head = element("tr", {}, headings.map((one) => element("th", { scope: "col" }, one)));
  const whole = element("table", {}, element("thead", {}, head), element("tbody", {}, rows.map(line)));
  // It may scroll, which the keyboard can only do with the focus.
  return element("div.table", { tabIndex: 0 }, whole);
}

/** A button that is busy while `work` runs, and that writes a failure into `errors`. */
export function action(kind, label, errors, work) {
  const button = element(kind, { type: "button" }, label);
  button.onclick = async () => {
    // Not `disabled`, which would take the keyboard's focus away.
    if (button.ariaDisabled) return;
    button.ariaDisabled = "true";
    errors.textContent = "";
    await work().catch((error) => (errors.textContent = error.message));
    button.ariaDisabled = null;
  };
  return button;
}

export const errorLine = () => element("p.error", { role: "alert" });
