// Starts the page, and draws the view that the address names.

import { allRecords, get, Refusal } from "./api.js";
import { document, scrollTo } from "./browser.js";
import { openDataset } from "./dataset.js";
import { fill, h } from "./dom.js";
import { masthead } from "./masthead.js";
import { releaseCharts } from "./parts/plot.js";
import { resumeJobs } from "./parts/jobs.js";
import { failure, turnMessages, waiting } from "./parts/notices.js";
import { current, refresh } from "./routes.js";
import { forget, takeTokenFromAddress, token } from "./session.js";
import { analysesView } from "./views/analyses.js";
import { compareView } from "./views/compare.js";
import { datasetsView } from "./views/datasets.js";
import { findingsView } from "./views/findings.js";
import { institutionView } from "./views/institution.js";
import { jobsView } from "./views/jobs.js";
import { networkView } from "./views/network.js";
import { overviewView } from "./views/overview.js";
import { queryView } from "./views/query.js";
import { rankingsView } from "./views/rankings.js";
import { runView } from "./views/run.js";
import { signInView } from "./views/sign-in.js";
import { stressView } from "./views/stress.js";
import { learn } from "./wording.js";

const VIEWS = new Map([
  ["datasets", datasetsView],
  ["overview", overviewView],
  ["network", networkView],
  ["rankings", rankingsView],
  ["institution", institutionView],
  ["stress", stressView],
  ["run", runView],
  ["compare", compareView],
  ["analyses", analysesView],
  ["findings", findingsView],
  ["jobs", jobsView],
  ["query", queryView],
]);

const main = document.getElementById("view");
const header = document.getElementById("masthead");
const loading = document.getElementById("loading");
let service = null;
let latest = 0;

async function connect() {
  const [me, catalog] = await Promise.all([get("/me"), get("/catalog")]);
  learn(catalog);
  const writer = me.role === "writer";
  if (writer) await resumeJobs();
  return { me, catalog, writer };
}

function show(context, content) {
  fill(header, masthead(context));
  fill(main, content).removeAttribute("aria-busy");
  fill(loading);
  releaseCharts();
  turnMessages();
  const title = [main.querySelector("h1")?.textContent, context.dataset?.name, "knockon"];
  document.title = title.filter(Boolean).join(" · ");
  (main.querySelector("[autofocus]") ?? main).focus({ preventScroll: true });
  scrollTo(0, 0);
  dispatchEvent(new Event("viewshown"));
}

function askForToken(refused) {
  latest += 1;
  service = null;
  forget();
  show({}, signInView(refused));
}

async function draw() {
  if (takeTokenFromAddress()) service = null;
  if (!token()) return askForToken(false);
  const turn = ++latest;
  const context = current();
  main.setAttribute("aria-busy", "true");
  fill(loading, "Loading…");
  let content;
  try {
    service ??= await connect();
    Object.assign(context, service);
    if (!VIEWS.has(context.view)) throw new Refusal("There is no page at this address.");
    const name = context.parameters.get("dataset");
    if (!name && !["jobs", "analyses", "findings"].includes(context.view))
      context.view = "datasets";
    context.datasets = await allRecords("/datasets");
    if (name) context.dataset = await openDataset(name);
    content = await VIEWS.get(context.view)(context);
  } catch (error) {
    content = [
      h("h1", "This page cannot be shown"),
      failure(error),
      h(
        "div.actions",
        h("button", { type: "button", onclick: refresh }, "Try again"),
        h("a", { href: "#datasets" }, "All datasets"),
      ),
    ];
  }
  if (turn === latest) show(context, content);
}

addEventListener("hashchange", draw);
addEventListener("tokenrefused", () => askForToken(true));
// A file dropped beside its target would otherwise replace the page.
for (const event of ["dragover", "drop"]) {
  addEventListener(
    event,
    (drag) => drag.dataTransfer.types.includes("Files") && drag.preventDefault(),
  );
}
document.getElementById("skip").addEventListener("click", () => main.focus());
fill(main, waiting());
draw();
