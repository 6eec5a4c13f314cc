// All that was done on the page for a new job, as one state: kept for this tab, and undone in steps.

import { byId } from "../dom.js";
import { savedDraft, showDraft } from "./draft.js";
import { text } from "./editor.js";
import { say, setRequest, showFaults } from "./request.js";
import { savedUploads, showUploads } from "./uploads.js";

const STORED = "etda-work";
const MOST_STEPS = 50;
const snapshot = () => JSON.stringify({ text: text(), draft: savedDraft(), uploads: savedUploads() });

const past = JSON.parse(sessionStorage.getItem(STORED)) ?? [snapshot()];
const future = [];
let present;
let queue = Promise.resolve();
let waiting = 0;

/** Do `work` after what is still on its way into the form. Once all is done, it is one step to undo. */
export function inTurn(work = () => {}) {
  waiting += 1;
  queue = queue.then(work).catch(showFaults).then(() => --waiting || endStep());
  return queue;
}

export function endStep() {
  const now = snapshot();
  if (now !== present) {
    past.push(present);
    past.splice(0, past.length - MOST_STEPS);
    future.length = 0;
    present = now;
  }
  byId("undo").ariaDisabled = String(!past.length);
  byId("redo").hidden = !future.length && document.activeElement !== byId("redo");
  store();
}

/** Put other work in the place of what is there, which stays one step back. */
export function replaceWork(request, uploads = savedUploads()) {
  endStep();
  const hadWork = Boolean(text().trim());
  show({ text: request, draft: null, uploads });
  say(hadWork ? "Undo brings back the request that was here." : "");
}

function show({ text, draft, uploads }) {
  showUploads(uploads);
  showDraft(draft);
  setRequest(text);
  say("");
  for (const start of document.querySelectorAll(".starts button")) start.ariaPressed = "false";
}

function step(from, to) {
  endStep();
  if (!from.length) return;
  to.push(present);
  show(JSON.parse(from.pop()));
  present = snapshot();
}

/** The earliest steps give way where the browser has no room. */
function store() {
  for (const steps of [past, past.slice(-1), []]) {
    try {
      return sessionStorage.setItem(STORED, JSON.stringify([...steps, snapshot()]));
    } catch {
      sessionStorage.removeItem(STORED);
    }
  }
  say("This request is too large for the browser to keep over a reload.");
}

byId("undo").onclick = () => inTurn(() => step(past, future));
byId("redo").onclick = () => inTurn(() => step(future, past));
for (const type of ["change", "click"]) byId("compose").addEventListener(type, () => inTurn());
addEventListener("pagehide", store);
show(JSON.parse(past.pop()));
present = snapshot();
endStep();
