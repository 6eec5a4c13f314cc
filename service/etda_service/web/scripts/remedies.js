// The service's remedies, with each option that they name as a link to its control.

import { element } from "./dom.js";

/** `parts` are texts and options. An option with no control within `root` keeps the service's words. */
export const withControls = (parts, root) => parts.flatMap((part) => (typeof part === "string" ? part : (links(part, root) ?? part.text)));

/** Return a fault's cause and remedy, as the children of an element. */
export const faultWords = ({ cause, remedy, remedy_parts: parts }, root) => [cause, remedy && ". ", withControls(parts ?? [remedy ?? ""], root)];

function links({ field, keys }, root) {
  const controls = (field === "columns" ? keys.map((role) => `columns.${role}`) : [field]).map((own) => () => controlFor(own, root));
  if (!controls.every((find) => find())) return null;
  return controls.flatMap((find, index) => {
    // It is found anew, since its part of the form may have been built again.
    const onclick = () => {
      const control = find();
      control?.closest("details")?.setAttribute("open", "");
      control?.focus();
    };
    return [index ? " and " : "", element("button.link", { type: "button", onclick }, find().ariaLabel)];
  });
}

const controlFor = (field, root) =>
  [...root.querySelectorAll("input, select")].findLast((one) => [field, `observations.${field}`].includes(one.dataset.field) && !one.closest("[hidden]"));
