// Shows the view that the address names.

import { showComparison } from "./views/compare.js";
import { showStarts } from "./compose/compose.js";
import { byId, element, note } from "./dom.js";
import { showForecastForm } from "./views/forecast.js";
import { showJob, showSoFar } from "./views/job.js";
import { keepListsFresh, refreshLists } from "./lists.js";
import { showStudy } from "./views/study.js";

const VIEWS = [
  [/^#\/jobs\/(\w+)$/, showJob],
  [/^#\/jobs\/(\w+)\/forecast$/, showForecastForm],
  [/^#\/jobs\/(\w+)\/so-far$/, showSoFar],
  [/^#\/studies\/(\w+)$/, showStudy],
  [/^#\/compare\/(\w+)\/(\w+)$/, showComparison],
];
let leaving = new AbortController();

async function route() {
  leaving.abort();
  leaving = new AbortController();
  const { signal } = leaving;
  // A new element each time, so that a view that was left cannot write into the next.
  const view = element("div");
  byId("view").replaceChildren(view);
  document.title = "etda";
  const [pattern, show] = VIEWS.find(([pattern]) => pattern.test(location.hash)) ?? [];
  byId("compose").hidden = Boolean(show);
  refreshLists();
  try {
    await (show ? show(view, signal, ...location.hash.match(pattern).slice(1)) : showStarts(signal));
  } catch (error) {
    view.append(note("note.bad", "", error.message), element("p", {}, element("button", { onclick: route }, "Try again")));
  }
}

addEventListener("hashchange", () => {
  route();
  document.querySelector("main").focus({ preventScroll: true });
  scrollTo(0, 0);
});
byId("key-dialog").addEventListener("close", () => setTimeout(refreshLists));
route();
keepListsFresh();
