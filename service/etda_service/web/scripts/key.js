// The API key: asked for when the service refuses a request, and kept for this tab only.

import { byId } from "./dom.js";
import { forgetAll } from "./kept.js";

const STORED = "etda-api-key";
const dialog = byId("key-dialog");
let asking = null;

export const currentKey = () => sessionStorage.getItem(STORED);

/** Resolve to whether a key was given. Requests that are refused together share one dialog. */
export function askForKey() {
  asking ??= new Promise((resolve) => {
    byId("key-refused").hidden = !currentKey();
    dialog.returnValue = "";
    dialog.onclose = () => {
      const given = dialog.returnValue === "given";
      if (given) sessionStorage.setItem(STORED, byId("key").value.trim());
      byId("key").value = "";
      byId("forget-key").hidden = !currentKey();
      asking = null;
      resolve(given);
    };
    dialog.showModal();
  });
  return asking;
}

byId("forget-key").hidden = !currentKey();
byId("forget-key").onclick = () => {
  sessionStorage.removeItem(STORED);
  forgetAll();
  location.replace(location.pathname);
};
