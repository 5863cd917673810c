// What was loaded, what was set aside, and what was assumed.

import { records, Refusal, remove } from "../api.js";
import { h } from "../dom.js";
import { counted, moment, percent, whole } from "../format.js";
import { field, form, select, textInput } from "../parts/fields.js";
import { conclude, follow } from "../parts/jobs.js";
import { bullets, warning } from "../parts/notices.js";
import {
  card,
  estimate,
  facts,
  figures,
  folded,
  heading,
  institutionLink,
  reportButtons,
} from "../parts/panels.js";
import { held, table } from "../parts/table.js";
import { runInWords, runTitle, valueInWords } from "../scenario.js";
import { label, optionLabel } from "../wording.js";
import { exportPanel } from "./export.js";
import { reconstructPanel } from "./reconstruct.js";
import { amendPanel, revisionsPanel } from "./revisions.js";

export async function overviewView(context) {
  const { dataset, writer } = context;
  const { assumptions, sources, warnings, loaded_by: by } = dataset;
  const options = Object.entries(dataset.options).map(([name, value]) => [
    optionLabel(name),
    valueInWords(value),
  ]);
  const bare = dataset.contracts.count === 0;
  return [
    heading(dataset.name, "What was loaded, and what it rests on.", await reports(dataset)),
    headlines(dataset),
    h(
      "div.columns",
      h("div.stack", reconciliation(dataset), unsized(dataset), !bare && reconstructPanel(context)),
      h(
        "div.stack",
        bare && reconstructPanel(context),
        warnings.length > 0 && card("Warnings", "From the load.", warning(bullets(warnings))),
        card(
          "Assumptions",
          assumptions.length
            ? "Every result on this dataset depends on these."
            : "None is recorded.",
          assumptions.length > 0 && h("div.assumed", bullets(assumptions)),
        ),
        layers(dataset),
        card(
          "Sources",
          `Stored on ${moment(dataset.loaded)}${by ? `, by ${by}.` : ". By whom was not recorded."}`,
          sources.length > 0 && h("ul.sources", { tabindex: 0 }, sources.map(source)),
          options.length > 0 && [h("h3", "Options of the load"), facts(options)],
        ),
      ),
    ),
    await revisionsPanel(context),
    exportPanel(context),
    writer && [amendPanel(context), deletion(dataset)],
  ];
}

async function reports(dataset) {
  const runs = (await dataset.runs()).filter((run) => run.converged).reverse();
  const choices = runs.map((run) => [run.id, `${runTitle(run)}. ${runInWords(run)}`]);
  const menu = select(choices, dataset.latest_run);
  return h(
    "div.toolbar.reports",
    runs.length > 0 && field("Run to report on", menu),
    reportButtons(dataset, () => menu.value || undefined),
  );
}

function headlines({ size, total, money, contracts, estimated }) {
  const sum = (item) => {
    const found = total(item);
    const partial = found?.count < size && `Known for ${whole(found.count)} of ${whole(size)}`;
    return [label(item), money.text(found?.amount), found ? partial : "Not reported"];
  };
  const share =
    estimated.count > 0 && estimate(`${percent(estimated.amount / contracts.amount)} estimated`);
  return figures(["Institutions", whole(size)], sum("total assets"), sum("equity"), [
    "Exposures",
    contracts.count ? money.text(contracts.amount) : "None loaded",
    contracts.count > 0 && [counted(contracts.count, "contract"), " ", share],
  ]);
}

function reconciliation(dataset) {
  const { rows, set_aside: setAside, totals } = dataset.reconciliation;
  const part = (title, found, columns) => [
    h("h3", title),
    table(held(found), { title, dataset, columns, size: 12 }),
  ];
  // These are checked against the returns, so they are not rounded to suit the largest.
  const exact = (amount) =>
    amount?.toLocaleString("en-GB", {
      minimumFractionDigits: digits,
      maximumFractionDigits: digits,
    });
  const digits = records(totals).every(({ amount }) => amount == null || Number.isInteger(amount))
    ? 0
    : 2;
  return card(
    "Reconciliation",
    "The rows and totals as loaded, before any reconstruction.",
    rows.total > 0 && part("Rows", rows),
    rows.total > 0 && !setAside.total && h("p.hint", "No row was set aside."),
    setAside.total > 0 && part("Rows set aside", setAside),
    part("Totals", totals, { item: { cell: label }, amount: { cell: exact } }),
  );
}

function unsized(dataset) {
  const found = dataset.reconciliation.no_balance_sheet;
  if (!found.total) return null;
  const all = records(dataset.reconciliation.totals).find(({ item }) =>
    item.includes("no balance"),
  );
  const title = "No balance sheet";
  const columns = {
    id: { title: "Institution", cell: (id, row) => institutionLink(dataset, id, row.name) },
    name: false,
  };
  return card(
    title,
    `${counted(all.count, "institution")} can be queried and ranked, but not stressed.`,
    table(held({ ...found, total: all.count }), { title, dataset, columns, size: 8 }),
  );
}

function layers(dataset) {
  if (!dataset.contracts.count) return null;
  const columns = {
    layer: { cell: label },
  };
  return card(
    "Exposures by layer",
    null,
    table(held(dataset.layers), { title: "Layers", dataset, columns }),
  );
}

function source(text) {
  const [, name, hash] = text.match(/^(.*) \((sha256 \w+)\)$/s) ?? [text, text];
  return h("li", name, hash && h("small", hash));
}

function deletion(dataset) {
  const name = textInput({ required: true });
  async function submit(origin) {
    if (name.value !== dataset.name) throw new Refusal(`Type ${dataset.name} exactly.`);
    const job = await follow(`Deleting ${dataset.name}`, remove(dataset.path));
    conclude(origin, `Deleted ${dataset.name}.`, job.notes, "#datasets");
  }
  const hint = "Its scores and runs go with it. This cannot be undone.";
  const confirm = form(
    "Delete",
    submit,
    h("div.fields", field("Type its name to confirm", name, hint)),
  );
  confirm.classList.add("destructive");
  return folded("Delete this dataset", false, confirm);
}
