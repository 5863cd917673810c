// The form that describes a shock and runs it.

import { get, post } from "../api.js";
import { h } from "../dom.js";
import { attachments } from "../parts/attachments.js";
import { describedChoice, optionsOf, parameterFields } from "../parts/described.js";
import { adder, entries, refusePending } from "../parts/entries.js";
import {
  checkbox,
  field,
  form,
  numberIn,
  numberInput,
  pairsField,
  percentInput,
  select,
  shareIn,
  ticked,
} from "../parts/fields.js";
import { conclude, follow } from "../parts/jobs.js";
import { warning } from "../parts/notices.js";
import { more } from "../parts/panels.js";
import { PART, partFields } from "../parts/part.js";
import { picker } from "../parts/picker.js";
import { current, record } from "../routes.js";
import { country, label, nameOf, optionLabel } from "../wording.js";

// Parts of the shock whose controls come from their descriptions.
const PLAIN = ["rate_shock", "scale"];
const FILES = [
  [
    "shocks",
    "Table of losses",
    "CSV, Excel or Parquet, with the columns id, and loss or fraction.",
  ],
  ["rate_shock", "Yield curves", "A table with the columns years, yield_before and yield_after."],
  [
    "scenario",
    "Scenario",
    "A TOML file of a run's options. What you set in this form overrides it.",
  ],
];
const FILED =
  "The scenario file gives the model and its settings. If it names none, it is Eisenberg–Noe.";
const MOST_ASSETS = 500;
const ASSETS = `
  MATCH (a:Asset {dataset: $dataset}) OPTIONAL MATCH (a)<-[held:HOLDS]-()
  WITH a, sum(held.amount) AS total RETURN a.id ORDER BY total DESC LIMIT ${MOST_ASSETS + 1}`;

// An analyst varies one scenario many times, so the form is kept while its dataset is the same.
let kept = {};

/** What a form's menus and units depend on. */
export function identityOf(dataset) {
  const { name, money, sources, contracts, size, figures } = dataset;
  const buffers = dataset.has("buffer_amount");
  return JSON.stringify([name, money.label, sources, contracts, size, figures, buffers]);
}

/** An address that names a failure or a part asks for just that, whatever was entered before. */
export async function shockForm(context) {
  const { dataset, parameters } = context;
  const identity = identityOf(dataset);
  if (kept.identity !== identity || ["fail", ...PART].some((name) => parameters.has(name)))
    kept = { identity, element: build(dataset, await scenarioFields(context)) };
  // Back from the run must lead to the form as it was sent.
  if (current().view === "stress") record(dataset.address("stress"));
  return kept.element;
}

/** The shock and the run's other options. `value(origin)` resolves to those that are set. */
export async function scenarioFields(context, { withModel = true, random = false } = {}) {
  const { dataset, catalog, parameters } = context;
  const part = partFields(context, parameters);
  const id = parameters.get("fail");
  const [failing, assets] = await Promise.all([
    id && get(`${dataset.path}/institution`, { id }),
    post("/query", { query: ASSETS, dataset: dataset.name }, { limit: MOST_ASSETS + 1 }),
    part.ready,
  ]);
  const files = attachments(FILES, (chosen) => spread.useScenario(chosen.includes("scenario")));
  const shock = shockFields(dataset, catalog, assets.rows.flat(), failing, files.elements, random);
  const spread = spreadFields(dataset, catalog, shock, part, withModel);
  async function value(origin) {
    refusePending(origin);
    const all = { ...shock.value(), ...spread.value(), files: await files.value() };
    const stated = Object.entries(all).filter(([, value]) =>
      value?.constructor === Object ? Object.keys(value).length : value !== "",
    );
    return Object.fromEntries(stated);
  }
  const element = h("div.columns.roomy", shock.element, spread.element);
  return { element, value, refuse: shock.refuse };
}

function build(dataset, shock) {
  async function submit(origin) {
    const started = post(`${dataset.path}/stress`, await shock.value(origin));
    const job = await follow("Running the stress test", started).catch(shock.refuse);
    // The run's own page shows the notes that were stored with it.
    const { notes } = await get(dataset.runPath(job.result.run));
    const others = job.notes.filter((note) => !notes.includes(note));
    const target = dataset.address("run", { run: job.result.run });
    conclude(origin, "The stress test has finished.", others, target, { quiet: !others.length });
  }
  const bare =
    !dataset.contracts.count &&
    warning(
      "There are no exposures between institutions, so no loss can pass through lending. ",
      h("a", { href: dataset.address("network") }, "See the network"),
    );
  return form("Run the stress test", submit, bare, shock.element);
}

const groupsOf = ({ countries, types }) => [
  ...countries
    .map((code) => [`country=${code}`, country(code)])
    .sort((a, b) => a[1].localeCompare(b[1])),
  ...types.map((type) => [`type=${type}`, `Sector: ${label(type).toLowerCase()}`]),
];

const pricesOf = (classes, assets) => [
  ...classes.map((name) => [name, `Class: ${name}`]),
  ...assets
    .slice(0, MOST_ASSETS)
    .sort()
    .map((id) => [id, id]),
];

function shockFields(dataset, catalog, assets, failing, files, random) {
  const failures = entries();
  const losses = entries(
    () => numberInput({ min: 0 }),
    `loses, in ${dataset.money.label}`,
    numberIn,
  );
  const groups = entries(percentInput, "loses, in % of external assets", shareIn);
  const prices = entries(percentInput, "falls, in %", shareIn);
  if (failing) failures.add(failing.id, nameOf(failing));
  const fraction = percentInput({ placeholder: "0" });
  const volatility = percentInput({ placeholder: "0" });
  const plain = parameterFields(optionsOf(catalog, PLAIN), dataset);
  const correlation = parameterFields(optionsOf(catalog, ["correlation"]), dataset);
  const draws = [field(`${optionLabel("volatility")}, in %`, volatility), correlation.element];
  const column = select([["", "None"], ...dataset.figures.map((name) => [name, label(name)])]);

  const listed = (title, list, control, hint) =>
    h("div.stack.tight", field(title, control, hint), list.element);
  const institutions = (title, list) =>
    listed(
      title,
      list,
      picker(dataset, (found) => list.add(found.id, nameOf(found))),
    );
  const cut =
    assets.length > MOST_ASSETS &&
    `Every class is listed, and the ${MOST_ASSETS} most held assets.`;
  const element = h(
    "fieldset.stack",
    h("legend.step", "1. The shock"),
    random && draws,
    institutions(optionLabel("fail"), failures),
    field(
      `${optionLabel("fraction")}, in % of external assets`,
      fraction,
      "External assets are all assets but claims within the network.",
    ),
    listed(optionLabel("groups"), groups, adder("Add a group", groupsOf(dataset), groups)),
    assets.length > 0 &&
      listed(
        optionLabel("prices"),
        prices,
        adder("Add an asset", pricesOf(dataset.assets, assets), prices),
        cut,
      ),
    more(
      "Other shocks",
      institutions(optionLabel("shocks"), losses),
      field(optionLabel("losses"), column),
      !random && draws,
      plain.element,
    ),
    more("From files", files),
  );
  const value = () => ({
    fail: Object.keys(failures.value()),
    shocks: losses.value(),
    losses: column.value,
    fraction: shareIn(fraction),
    groups: groups.value(),
    prices: prices.value(),
    volatility: shareIn(volatility),
    ...correlation.value(),
    ...plain.value(),
  });
  /** The service places a problem by id, and the analyst chose by name. */
  function refuse(error) {
    for (const problem of error.problems ?? []) {
      const [, id] = problem.source.match(/^shocks\[(.*)\]$/s) ?? [];
      problem.source = losses.names.get(id) ?? problem.source;
    }
    throw error;
  }
  return { element, value, refuse, names: [...Object.keys(value()), "correlation", ...PLAIN] };
}

/** Any option that has no control of its own here gets one from its description. */
function spreadFields(dataset, catalog, shock, part, withModel) {
  const model = describedChoice("Model", catalog.descriptions.models, "eisenberg-noe", dataset);
  const buffers = checkbox();
  const filed = h("p.hint", { hidden: true }, FILED);
  const shared = pairsField(
    "Settings",
    "One to a line, such as recovery=0.4 or furfine.recovery=0.4.",
  );
  const own = () => ({
    model: withModel && filed.hidden ? model.control.value : undefined,
    settings: withModel ? (filed.hidden ? model.settings() : {}) : shared.value(),
    buffers: buffers.checked || undefined,
  });
  const taken = [...shock.names, ...PART, ...Object.keys(own())];
  const others = optionsOf(catalog, taken, { others: true });
  // Where a bank fails decides the answer, so it is not folded away.
  const [main, rest] = [true, false].map((shown) =>
    parameterFields(
      others.filter(({ form, rare }) => (form === "choice" && !rare) === shown),
      dataset,
    ),
  );
  const useScenario = (chosen) => ((model.element.hidden = chosen), (filed.hidden = !chosen));
  const element = h(
    "fieldset.stack",
    h("legend.step", "2. How losses spread"),
    withModel ? [model.element, filed] : shared.element,
    main.element,
    dataset.has("buffer_amount") && ticked(optionLabel("buffers"), buffers),
    part.element,
    more("More options", rest.element),
  );
  const value = () => ({ ...own(), ...main.value(), ...rest.value(), ...part.value() });
  return { element, value, useScenario };
}
