// Start any analysis that the service describes, and find the earlier ones. With no dataset open,
// they are those that need none: the papers' studies and systems, and the demo.

import { get, post, Refusal } from "../api.js";
import { h } from "../dom.js";
import { moment } from "../format.js";
import { argumentFields } from "../parts/arguments.js";
import { parameterFields } from "../parts/described.js";
import { refusePending } from "../parts/entries.js";
import { form } from "../parts/fields.js";
import { conclude, follow } from "../parts/jobs.js";
import { empty, later, sentence } from "../parts/notices.js";
import { card, heading } from "../parts/panels.js";
import { partFields } from "../parts/part.js";
import { held, table } from "../parts/table.js";
import { address } from "../routes.js";
import { spelt } from "../wording.js";
import { identityOf, scenarioFields } from "./shock.js";

// The last form is kept, so that Back from its findings leads to it as it was filled in.
let kept = {};

export async function analysesView(context) {
  const { dataset, catalog, parameters, writer } = context;
  const offered = Object.values(catalog.analyses).filter(
    ({ on }) => on !== (dataset ? "nothing" : "dataset"),
  );
  const name = parameters.get("kind") ?? offered[0].name;
  const about = offered.find((each) => each.name === name);
  if (!about) throw new Refusal(`There is no analysis ${name} here.`);
  const link = ({ name: kind, title }) =>
    h(
      "a",
      {
        href: address("analyses", { dataset: dataset?.name, kind }),
        "aria-current": kind === name && "true",
      },
      title,
    );
  const lead = sentence([about.summary, ...about.details].join(" "));
  return [
    dataset
      ? heading("Analyses", "Questions that take more than one stress test.")
      : heading("Studies", "The published papers that knockon follows, and systems to try it on."),
    writer && [
      h("nav.kinds", { "aria-label": "Analyses" }, offered.map(link)),
      card(about.title, lead, await keptForm(about, context)),
    ],
    later(() => earlier(context)),
  ];
}

async function keptForm(about, context) {
  const { dataset, datasets, parameters } = context;
  const needs = (metavar) => about.parameters.some((each) => each.metavar === metavar);
  const runs = needs("RUN") ? await dataset.runs() : [];
  const menus = [dataset?.scores, datasets.map(({ name }) => name), runs.map(({ id }) => id)];
  const identity = JSON.stringify([about.name, dataset && identityOf(dataset), menus]);
  // An address that names a run or a dataset asks for just that, whatever was chosen before.
  const preset = [...parameters.keys()].some((name) => name !== "dataset" && name !== "kind");
  if (kept.identity !== identity || preset) {
    const studies = needs("STUDY") && (await get("/studies"))[about.name];
    kept = { identity, element: await analysisForm(about, { ...context, runs, studies }) };
  }
  return kept.element;
}

async function analysisForm(about, context) {
  const { dataset } = context;
  const [own, rest] = [argumentFields(about, context), await taken(about, context)];
  if (rest.element)
    own.element.addEventListener("change", () => (rest.element.hidden = own.noScenario()));
  async function submit(origin) {
    refusePending(own.element);
    const body = { ...(!own.noScenario() && (await rest.value(origin))), ...own.value() };
    const started = post(`${dataset?.path ?? ""}/${about.name}`, body);
    const job = await follow(about.title, started).catch(rest.refuse);
    const target = address("findings", { dataset: job.dataset, job: job.id });
    conclude(origin, `${about.title} has finished.`, [], target, { quiet: true });
  }
  const action = about.on === "nothing" ? "Store the dataset" : "Run the analysis";
  return form(action, submit, own.element, rest.element);
}

/** The fields for those options of a stress run that the analysis takes. */
function taken({ name, takes }, context) {
  if (takes === "part") return partFields(context);
  if (takes === "scenario" || takes === "shock")
    return scenarioFields(context, {
      withModel: takes === "scenario",
      random: name === "monte-carlo",
    });
  const described = takes && context.catalog.descriptions.analyses[name];
  if (!described) return { value: () => ({}) };
  const { element, value } = parameterFields(described.parameters, context.dataset);
  return { element, value: () => ({ settings: value() }) };
}

async function earlier({ dataset, catalog, writer }) {
  const rows = (await get("/jobs"))
    .filter((job) => job.dataset === (dataset?.name ?? "") && job.result.headline)
    .map(({ id, kind, result, created, by }) => ({
      id,
      analysis: catalog.analyses[kind]?.title ?? spelt(kind),
      answer: result.headline,
      created,
      by,
    }));
  if (!rows.length) {
    const advice = writer
      ? "Each will be listed here."
      : "Someone with a writer's token can run one.";
    return empty("No analysis has been run lately", advice);
  }
  const link = (title, { id }) =>
    h("a.strong", { href: address("findings", { dataset: dataset?.name, job: id }) }, title);
  const columns = { id: false, analysis: { cell: link }, created: { title: "When", cell: moment } };
  const title = "Earlier analyses";
  const lead = "Those among the service's latest 200 jobs.";
  return card(title, lead, table(held(rows), { title, dataset, columns, size: 10 }));
}
