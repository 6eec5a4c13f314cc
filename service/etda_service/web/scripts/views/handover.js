// A waiting job's round, done by hand: its members go out as a file, and the predictions come back as one.

import { call, download } from "../api.js";
import { action, card, element, errorLine } from "../dom.js";
import { fileStem } from "../format.js";
import { hint } from "../forms/aquifer.js";
import { labelled } from "../forms/form.js";

/** Return {node, show}. `show(job)` takes each state of the job. */
export function handoverCard() {
  const errors = errorLine();
  let job, round;
  const saves = [["CSV", "csv"], ["npz", "npz"]].map(([label, format]) =>
    action("button", `Members as ${label}`, errors, () => download(`jobs/${job.id}/ensemble`, { format }, `${fileStem(job)}-round-${round}.${format}`)),
  );
  const answer = element("input", { type: "file" });
  answer.onchange = async () => {
    const [body] = answer.files;
    errors.textContent = "";
    await call(`jobs/${job.id}/predictions/${round}`, { method: "PUT", body }).catch((error) => (errors.textContent = error.message));
    answer.value = "";
  };
  const about = hint();
  const node = card("Run your model", about, element("div.row", {}, saves), element("div.fields", {}, labelled("Predictions", "", answer)), errors);
  const show = (run) => {
    [job, round] = [run, run.links.predictions?.split("/").at(-1)];
    node.hidden = run.status !== "waiting";
    about.textContent = `If no program of yours is answering this job, run the members of round ${round}, and give their predictions as a CSV or npz file: a row for each member, and a column for each observation.`;
  };
  return { node, show };
}
