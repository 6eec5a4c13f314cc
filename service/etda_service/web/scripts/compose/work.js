// All that was done on the page for a new job: the request, its draft and its files.

import { byId } from "../dom.js";
import { Steps } from "../forms/steps.js";
import { savedDraft, showDraft } from "./draft.js";
import { text } from "./editor.js";
import { say, setRequest, showFaults } from "./request.js";
import { savedUploads, showUploads } from "./uploads.js";

export const savedWork = () => ({ text: text(), draft: savedDraft(), uploads: savedUploads() });

const [undo, redo] = ["undo", "redo"].map(byId);
const steps = new Steps("work", { state: savedWork, show, undo, redo, say });
let queue = Promise.resolve();
let waiting = 0;

export const endStep = () => steps.end();

/** Do `work` after what is still on its way into the form. Once all is done, it is one step to undo. */
export function inTurn(work = () => {}) {
  waiting += 1;
  queue = queue.then(work).catch(showFaults).then(() => --waiting || endStep());
  return queue;
}

/** Put other work in the place of what is there, which stays one step back. */
export function replaceWork({ text: request, draft = null, uploads = savedUploads() }) {
  endStep();
  const hadWork = Boolean(text().trim());
  show({ text: request, draft, uploads });
  say(hadWork ? "Undo brings back the request that was here." : "");
}

function show({ text, draft, uploads }) {
  showUploads(uploads);
  setRequest(text);
  showDraft(draft);
  say("");
  for (const start of document.querySelectorAll(".starts button")) start.ariaPressed = "false";
}

undo.onclick = () => inTurn(() => steps.undo());
redo.onclick = () => inTurn(() => steps.redo());
for (const type of ["change", "click"]) byId("compose").addEventListener(type, () => inTurn());
addEventListener("pagehide", endStep);
