// The head of a job's or a study's view: its live status, and what can be done with it.

import { call, follow } from "../api.js";
import { editCopy } from "../compose/compose.js";
import { action, element, errorLine, note } from "../dom.js";
import { duration, hasEnded, moment, nameOf, number } from "../format.js";
import { handoverCard } from "./handover.js";
import { refreshLists, showStatus } from "../lists.js";

const STAGES = {
  queued: () => "Waiting for a worker.",
  running: (run) => run.progress.stage,
  waiting: () => "Waiting for your model's predictions",
};

/** Return the job or study at `path` once it has ended. */
export async function showProgress(view, path, signal) {
  const [title, badge, times] = [element("h1"), element("span", { role: "status" }), element("span")];
  const [bar, stage] = [element("progress", { ariaLabel: "Progress" }), element("p.hint")];
  const errors = errorLine();
  const handover = handoverCard();
  let isForecast = false;
  const cancel = action("button", "Cancel", errors, () => call(`${path}/cancel`, { method: "POST" }));
  const finish = action("button", "Finish", errors, () => call(`${path}/finish`, { method: "POST" }));
  finish.title = "Stop now, and keep the last finished round as the result";
  const soFar = element("a.button", { href: `#/${path}/so-far` }, "Result so far");
  const edit = action("button", "Edit a copy", errors, async () => {
    if (!isForecast) await editCopy(path);
    location.hash = isForecast ? `#/${path}/forecast` : "#/";
  });
  const remove = action("button.danger", "Delete", errors, async () => {
    if (!confirm(`Delete “${title.textContent}” and its result?`)) return;
    await call(path, { method: "DELETE" });
    location.replace("#/");
  });
  const heading = element("div.row.title", {}, title, soFar, finish, cancel, edit, remove);
  const head = element("div", {}, heading, element("p.hint", {}, badge, times), errors, bar, stage, handover.node);

  const run = await follow(path, signal, (run) => {
    if (!head.isConnected) view.append(head);
    isForecast = Boolean(run.forecast_of);
    title.textContent = nameOf(run);
    document.title = `${nameOf(run)} · etda`;
    showStatus(badge, run);
    times.textContent = describeTimes(run);
    bar.value = run.progress.fraction;
    stage.textContent = STAGES[run.status]?.(run) ?? "";
    if (run.progress.misfit !== null) stage.append(` · Misfit so far: ${number(run.progress.misfit)}`);
    if (hasEnded(run) && [cancel, finish].includes(document.activeElement)) edit.focus();
    handover.show(run);
    finish.hidden = !run.links.finish;
    soFar.hidden = !run.links.so_far;
    bar.hidden = stage.hidden = cancel.hidden = hasEnded(run);
  });
  if (run.error) view.append(note("note.bad", run.error.code, run.error.message));
  refreshLists();
  return run;
}

function describeTimes({ created_at: created, started_at: started, finished_at: finished, attempts }) {
  const took = started && finished && `took ${duration((new Date(finished) - new Date(started)) / 1000)}`;
  const parts = [moment(created), took, attempts > 1 && `attempt ${attempts}`];
  return ` · ${parts.filter(Boolean).join(" · ")}`;
}
