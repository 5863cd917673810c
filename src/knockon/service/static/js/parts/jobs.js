// Long work: its progress, a way to cancel it, and its outcome.

import { get, Refusal, remove } from "../api.js";
import { document } from "../browser.js";
import { fill, h } from "../dom.js";
import { go } from "../routes.js";
import { token } from "../session.js";
import { analysisTitle, spelt } from "../wording.js";
import { announce, announceNext, bullets, failure } from "./notices.js";
import { button } from "./panels.js";

const tray = document.getElementById("jobs");
const followed = new Set();
export const isActive = (job) => job.state === "queued" || job.state === "running";
const pause = (milliseconds) => new Promise((resume) => setTimeout(resume, milliseconds));
const TITLES = {
  drop: "Delete",
  stress: "Stress test",
  score: "Compute a score",
  reconstruct: "Estimate the network",
};
export const titleOf = ({ kind, dataset }) =>
  [analysisTitle(kind) ?? TITLES[kind] ?? spelt(kind), dataset].filter(Boolean).join(": ");
const ENDINGS = {
  cancelled: "Cancelled.",
  interrupted: "The service stopped before this finished. Start it again.",
};

/** Show a job until it ends. `started` is the call that creates it. Throws unless it succeeds. */
export async function follow(title, started) {
  let job;
  const step = h("span.hint", "Sending");
  const bar = h("progress", { "aria-label": title });
  const cancel = button("Cancel", () => stop(job), { disabled: true });
  const row = h("div.job", h("div", h("strong", title), step), bar, cancel);
  tray.append(row);
  try {
    job = await started;
    followed.add(job.id);
    cancel.disabled = false;
    for (let wait = 60; isActive(job); wait = Math.min(wait * 1.4, 700)) {
      const now = job.state === "queued" ? "Waiting for other work" : (job.step ?? "Working");
      if (step.textContent !== now) fill(step, now);
      if (job.progress == null) bar.removeAttribute("value");
      else bar.value = job.progress;
      await pause(wait);
      if (!token()) throw new Refusal(`${title} goes on without you.`);
      job = await get(`/jobs/${job.id}`);
    }
  } finally {
    followed.delete(job?.id);
    row.remove();
  }
  if (job.state !== "done") throw new Refusal(job.error ?? ENDINGS[job.state], job);
  return job;
}

export const stop = (job) => remove(`/jobs/${job.id}`).catch((error) => announce(failure(error)));

/** Go to the result, unless the analyst has moved on from `origin`: then only offer it. */
export function conclude(origin, text, notes, target, { quiet = false } = {}) {
  const here = origin.isConnected;
  const link = !here && h("a", { href: target }, "Show");
  const notice = h("div.notice.done", h("p", h("strong", text), " ", link), bullets(notes));
  if (!here) return announce(notice);
  if (!quiet) announceNext(notice);
  go(target);
}

/** After a reload, pick up whatever is still going on. */
export async function resumeJobs() {
  const jobs = await get("/jobs");
  for (const job of jobs.filter((each) => isActive(each) && !followed.has(each.id))) {
    const title = titleOf(job);
    const link = h("a", { href: "#jobs" }, "See the jobs");
    const finished = ({ notes }) =>
      h("div.notice.done", h("p", `${title} has finished. `, link), bullets(notes));
    follow(title, job).then(finished, failure).then(announce);
  }
}
