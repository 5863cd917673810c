// The latest jobs: what is under way, what failed and why, and where each result is.

import { get } from "../api.js";
import { fill, h } from "../dom.js";
import { counted, moment } from "../format.js";
import { isActive, stop, titleOf } from "../parts/jobs.js";
import { bullets, empty, failure } from "../parts/notices.js";
import { button, heading, more } from "../parts/panels.js";
import { address } from "../routes.js";
import { spelt } from "../wording.js";

export async function jobsView(context) {
  const list = h("ul.jobs");
  const items = new Map();
  // An item is drawn again only if it has changed, so that the focus stays where it is.
  function show(jobs) {
    for (const job of jobs.toReversed()) {
      if (!items.has(job.id)) list.prepend(items.set(job.id, h("li")).get(job.id));
      const element = items.get(job.id);
      if (element.dataset.state !== job.state) fill(element, item(job, context));
      element.dataset.state = job.state;
      if (!isActive(job)) continue;
      fill(element.querySelector(".step"), job.step ?? "Waiting for other work");
      const bar = element.querySelector("progress");
      job.progress == null ? bar.removeAttribute("value") : (bar.value = job.progress);
    }
    if (jobs.some(isActive)) setTimeout(again, 1000);
  }
  const again = () =>
    list.isConnected && get("/jobs").then(show, (error) => list.before(failure(error)));
  const jobs = await get("/jobs");
  show(jobs);
  return [
    heading("Jobs", "The latest 200 loads and analyses, newest first."),
    jobs.length
      ? h("section.card", { "aria-label": "Jobs" }, list)
      : empty("There are no jobs yet", "Loads and analyses will be listed here."),
  ];
}

function item(job, { writer, datasets }) {
  const { id, state, result, notes } = job;
  const dataset = result.datasets?.at(-1) ?? job.dataset;
  const target = result.headline
    ? address("findings", { dataset, job: id })
    : address(result.run ? "run" : "overview", { dataset, run: result.run });
  const shown = state === "done" && (!dataset || datasets.some(({ name }) => name === dataset));
  const title = titleOf(job);
  return [
    h(
      "div.actions",
      shown ? h("a.strong", { href: target }, title) : h("strong", title),
      h(state === "failed" ? "span.badge.alarm" : "span.badge", spelt(state)),
      h("span.hint", moment(job.created), job.by && `, by ${job.by}`),
    ),
    isActive(job) &&
      h(
        "div.actions",
        h("progress", { "aria-label": title }),
        h("span.hint.step"),
        writer && button("Cancel", () => stop(job), { "aria-label": `Cancel ${title}` }),
      ),
    job.error && failure({ ...job, message: job.error }),
    notes.length > 0 && more(counted(notes.length, "note"), bullets(notes)),
  ];
}
