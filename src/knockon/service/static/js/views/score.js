// The form that computes a score of importance.

import { get, post } from "../api.js";
import { fill, h } from "../dom.js";
import { poolField } from "../parts/arguments.js";
import { attachments } from "../parts/attachments.js";
import { describedChoice, parameterFields } from "../parts/described.js";
import {
  field,
  form,
  layerChoice,
  numberIn,
  numberInput,
  percentInput,
  select,
  shareIn,
} from "../parts/fields.js";
import { conclude, follow } from "../parts/jobs.js";
import { folded, more } from "../parts/panels.js";
import { PART, partFields } from "../parts/part.js";
import { optionLabel } from "../wording.js";

// Options that have a control of their own here, or that need the lists of the stress test's form.
const ASIDE = new Set(["model", "fraction", "fail", "shocks", ...PART]);

export function scorePanel(context) {
  const { dataset, catalog } = context;
  const [part, redraws, totals] = [partFields(context), redrawFields(), denominatorFields()];
  const methods = { centrality: catalog.descriptions.analyses.centrality };
  const isTotals = ({ name }) => name === "denominators";
  for (const [name, about] of Object.entries(catalog.descriptions.scores))
    methods[name] = { ...about, parameters: about.parameters.filter((each) => !isTotals(each)) };
  const method = describedChoice("Method", methods, "centrality", dataset);
  const layers = layerChoice(dataset.layerNames);
  const area = h("div");
  let modelled;

  function adapt() {
    const name = method.control.value;
    layers.element.hidden = name !== "centrality" || dataset.layerNames.length < 2;
    redraws.element.hidden = name === "centrality" || !dataset.estimated.count;
    totals.element.hidden = !catalog.descriptions.scores[name]?.parameters.some(isTotals);
    modelled = modelFields(dataset, catalog, catalog.score_models[name] ?? {});
    fill(area, modelled.element);
  }
  method.control.addEventListener("change", adapt);
  adapt();

  async function submit(origin) {
    const name = method.control.value;
    const { title, results } = methods[name];
    const chosen = name === "centrality" ? layers.value() : [];
    const { settings, ...options } = modelled.value();
    const shown = (fields) => (fields.element.hidden ? {} : fields.value());
    const within = part.value();
    const started =
      name === "centrality"
        ? post(`${dataset.path}/centrality`, { ...method.settings(), layers: chosen, ...within })
        : post(`${dataset.path}/score`, {
            method: name,
            settings: { ...settings, ...method.settings() },
            ...options,
            ...within,
            ...shown(redraws),
            ...(await shown(totals)),
          });
    const job = await follow(`Computing: ${title}`, started);
    if (job.result.headline) {
      const target = dataset.address("findings", { job: job.id });
      return conclude(origin, `${title} computed.`, [], target, { quiet: true });
    }
    const by = await writtenAs(dataset, Object.keys(results)[0], name, chosen, within);
    // The dataset's own assumptions are always at hand, and here would bury the score's warnings.
    const repeated = dataset.assumptions.map((assumption) => `Assumed: ${assumption}`);
    const notes = job.notes.filter((note) => !repeated.includes(note));
    conclude(origin, `${title} computed.`, notes, dataset.address("rankings", { by }));
  }

  const content = form(
    "Compute",
    submit,
    method.element,
    layers.element,
    totals.element,
    area,
    part.element,
    redraws.element,
  );
  return folded("Compute a score", !dataset.scores.length, content);
}

/** Centrality's columns end in its layers, which a filter can also choose, and in _part. */
async function writtenAs(dataset, first, method, layers, part) {
  if (method !== "centrality") return first;
  if (!Object.keys(part).length) return [first, ...layers].join("_");
  const { results } = await get(dataset.path);
  const wanted = [first, ...layers, "part"].join("_");
  return /layer/.test(part.where) || !results.includes(wanted) ? undefined : wanted;
}

function redrawFields() {
  const networks = numberInput({ min: 2, step: 1, placeholder: "Only the stored one" });
  const interval = percentInput({ min: 1, max: 99.9, placeholder: "90" });
  const pool = poolField("Methods to pool", "Values to draw with in turn.");
  const fields = [
    field("Networks", networks, "The estimated network is redrawn this many times."),
    field("Interval, in % of the networks", interval),
    pool.element,
  ];
  return {
    element: more("Over many redraws of the network", h("div.fields", fields)),
    value: () => ({
      networks: numberIn(networks),
      interval: shareIn(interval),
      pool: pool.value(),
    }),
  };
}

function denominatorFields() {
  const published = select([
    ["", "Not set"],
    ["fed-2023", "The Federal Reserve's, for the end of 2023"],
    ["fed-2024", "The Federal Reserve's, for the end of 2024"],
  ]);
  const file = attachments([
    ["denominators", "Or a table of denominators", "With the columns indicator and amount."],
  ]);
  return {
    element: h("div.fields", field("Published denominators", published), file.elements),
    value: async () => ({ denominators: published.value || undefined, files: await file.value() }),
  };
}

/** The settings of the model that a score runs. One that takes any model also takes a shock. */
function modelFields(dataset, catalog, { model, any_model: any }) {
  const { models } = catalog.descriptions;
  if (!any) {
    const own = parameterFields(models[model]?.parameters ?? [], dataset);
    return { element: own.element, value: () => ({ settings: own.value() }) };
  }
  const choice = describedChoice("Model", models, model, dataset);
  const fraction = percentInput({ placeholder: "0" });
  const rest = catalog.options.filter(({ name, form }) => form !== "mapping" && !ASIDE.has(name));
  const options = parameterFields(rest, dataset);
  return {
    element: h(
      "div.stack",
      choice.element,
      h("div.fields", field(`${optionLabel("fraction")}, in % of external assets`, fraction)),
      more("More options", options.element),
    ),
    value: () => ({
      model: choice.control.value,
      settings: choice.settings(),
      fraction: shareIn(fraction),
      ...options.value(),
    }),
  };
}
