// What a simulator printed, one run at a time.

import { call, get } from "../api.js";
import { card, element, select } from "../dom.js";

/** Return nothing for a job that keeps no logs. Failed runs come first. */
export async function logCard(job, signal) {
  const { items } = await get(`jobs/${job.id}/logs`, { signal });
  if (!items.length) return null;
  const logs = items.toSorted((one, other) => other.failed - one.failed);
  const text = element("pre.log", { tabIndex: 0 });
  const show = async () => {
    const chosen = menu.value;
    const printed = await call(chosen, { signal }).then((response) => response.text(), ({ message }) => message);
    if (chosen === menu.value) text.textContent = printed || "It printed nothing.";
  };
  const options = logs.map(({ step, member, failed, link }) => [link.replace("/v1/", ""), `Member ${member}, round ${step}${failed ? ", failed" : ""}`]);
  const menu = select("Log of", options, show);
  await show();
  return card("Logs", menu, text);
}
