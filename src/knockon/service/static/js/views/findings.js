// What an analysis found: its headline, a plot and its tables.

import { get, Refusal } from "../api.js";
import { h } from "../dom.js";
import { exactPercent, moment } from "../format.js";
import { titleOf } from "../parts/jobs.js";
import { bullets, byWeight, cautions, later } from "../parts/notices.js";
import { card, documentButtons, heading, institutionLink } from "../parts/panels.js";
import { shortened } from "../parts/plot.js";
import { seriesChart } from "../parts/series.js";
import { held, served, table } from "../parts/table.js";
import { address } from "../routes.js";
import { valueInWords } from "../scenario.js";
import { label, meaning, optionLabel, spelt } from "../wording.js";
import { capitalStatus } from "./capital.js";

export async function findingsView({ dataset, catalog, parameters }) {
  const path = `/jobs/${encodeURIComponent(parameters.get("job"))}`;
  const [job, found] = await Promise.all([get(path), get(`${path}/findings`)]);
  const [its, open] = [job.dataset, dataset?.name ?? ""];
  if (its !== open)
    throw new Refusal(`That analysis is of ${its || "no dataset"}, not of ${open || "none"}.`);
  const about = catalog.analyses[job.kind];
  const link = (text, href) => h("a.button", { href }, text);
  const listing = ([name, each]) => tableCard(dataset, `${path}/findings/${name}`, each);
  const tables = Object.entries(found.tables)
    .filter(([, { rows }]) => rows > 0)
    .map(listing);
  const question = asked(found.asked, about, catalog);
  const { plot, pictures = [] } = found;
  return [
    heading(
      about?.title ?? titleOf(job),
      dataset
        ? `On the data as it was on ${moment(job.created)}, by ${job.by}. Amounts: ${dataset.money.label}.`
        : `On the paper's own system. Started on ${moment(job.created)}, by ${job.by}.`,
      found.run && link("Open the stored run", dataset.address("run", { run: found.run })),
      found.revision && link("Open the revision", address("overview", { dataset: found.revision })),
      found.dataset && link("Open the dataset", dataset.address("overview")),
      !found.dataset && documentButtons(() => [`${path}/report`, {}, job.dataset, job.kind]),
    ),
    h("section.card.answer", { "aria-label": "The answer" }, h("p", found.headline), question),
    // A study's notes are its assumptions, and a new dataset's are in its overview.
    cautions(job.notes, { all: !about || about.on === "dataset" }),
    plot &&
      card(
        plot.title,
        null,
        seriesChart({ ...plot, series: Object.entries(plot.series) }, dataset?.money),
      ),
    // A study's findings come before its figures.
    tables.slice(0, 1),
    pictures.map(picture),
    tables.slice(1),
    job.notes.length > 0 &&
      card("Assumptions and notes", null, h("div.assumed", bullets(byWeight(job.notes)))),
  ];
}

// The form takes these in per cent.
const SHARES = ["fraction", "groups", "prices", "volatility"];

/** Anything that is not listed was left at its default. */
function asked(given, about, { descriptions: { models } }) {
  const named = (name) =>
    about?.parameters.find((p) => p.name === name)?.label ?? optionLabel(name);
  const inPercent = (value) =>
    value?.constructor === Object
      ? Object.fromEntries(Object.entries(value).map(([key, each]) => [key, inPercent(each)]))
      : typeof value === "number"
        ? exactPercent(value)
        : value;
  const worded = (name, value) => {
    if (name === "model" || name === "models")
      return [value].flat().map((each) => models[each]?.title ?? each);
    return SHARES.includes(name) ? inPercent(value) : value;
  };
  const said = Object.entries(given)
    .filter(([, value]) => value != null)
    .map(([name, value]) => `${named(name)}: ${shortened(valueInWords(worded(name, value)), 400)}`);
  return said.length > 0 && h("p.hint.recipe", h("strong", "Asked with "), said.join(" · "));
}

function tableCard(dataset, path, { title, columns: declared, by_row: byRow, raw, turned }) {
  const party = (key, name) => ({
    [key]: {
      title: key === "id" ? "Institution" : label(key),
      cell: (id, row) => (id == null ? null : institutionLink(dataset, id, row[name])),
    },
    [name]: (row) => !(key in row),
  });
  const columns =
    raw || !dataset
      ? {}
      : {
          ...(!declared.id && party("id", "name")),
          ...party("lender", "lender_name"),
          ...party("borrower", "borrower_name"),
          capital_status: { cell: capitalStatus },
        };
  columns.verdict = { cell: verdict };
  for (const [name, [text, kind]] of Object.entries(declared))
    columns[name] = {
      title: text,
      kind,
      ...(kind === "term" && { cell: (term) => term && spelt(term) }),
    };
  if (turned)
    return card(
      title,
      null,
      later(() => onItsSide(dataset, path, title)),
    );
  const size = byRow || title === "Findings" ? 30 : 10;
  const options = { title, dataset: dataset ?? { name: "study" }, columns, byRow, raw, size };
  return card(title, null, table(served(path), options));
}

const VERDICTS = { agrees: "good", differs: "alarm" };
const verdict = (text) => text && h(`span.badge.${VERDICTS[text] ?? "plain"}`, text);

/** A line for each figure, with its meaning. The first column names the others. */
async function onItsSide(dataset, path, title) {
  const { columns: names, rows } = await get(path);
  const lines = names.slice(1).map((figure, i) => ({
    figure,
    ...Object.fromEntries(rows.map((row) => [`of_${row[0]}`, row[i + 1]])),
    meaning: meaning(figure) ?? "",
  }));
  const columns = Object.fromEntries(rows.map(([name]) => [`of_${name}`, { title: spelt(name) }]));
  return table(held(lines), { title, dataset, columns, byRow: "figure", size: 30 });
}

function picture({ title, png }) {
  const src = `data:image/png;base64,${png}`;
  const save = h("a", { href: src, download: `${title.replace(/\W+/g, "-")}.png` }, "Save as PNG");
  const image = h("img.picture", { src, alt: `${title}. The tables below have the figures.` });
  return h("section.card", { "aria-label": title }, image, h("div.actions", save));
}
