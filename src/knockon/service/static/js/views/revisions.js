// What a dataset revises and is revised by, and the form that amends it.

import { allRecords, post } from "../api.js";
import { h } from "../dom.js";
import { moment } from "../format.js";
import { dropzone } from "../parts/dropzone.js";
import { field, form, select, textInput } from "../parts/fields.js";
import { conclude, follow } from "../parts/jobs.js";
import { card, folded, more } from "../parts/panels.js";
import { held, table } from "../parts/table.js";
import { address } from "../routes.js";
import { optionLabel } from "../wording.js";
import { rowFields } from "./load.js";

/** Every revision in the dataset's family, oldest first. */
export async function revisionsPanel({ dataset, writer }) {
  const all = await allRecords("/revisions");
  const originals = new Map(all.map(({ name, revises }) => [name, revises]));
  const first = (name) => (originals.has(name) ? first(originals.get(name)) : name);
  const rows = all.filter(({ name }) => first(name) === first(dataset.name));
  if (!rows.length) return null;
  const link = (name) =>
    name === dataset.name
      ? h("strong", name)
      : h("a", { href: address("overview", { dataset: name }) }, name);
  const changes = ({ name, revises }) =>
    h(
      "a",
      { href: address("analyses", { dataset: name, kind: "diff", before: revises }) },
      "What changed",
    );
  const columns = {
    name: { title: "Revision", cell: link },
    revises: { cell: link },
    why: { cell: (why, row) => [why, " ", writer && changes(row)] },
    at: { title: "When", cell: moment },
  };
  return card("Revisions", null, table(held(rows), { title: "Revisions", dataset, columns }));
}

export function amendPanel({ dataset, me }) {
  const zone = dropzone(me.upload_limit, () => {});
  const [name, why] = [textInput({ required: true }), textInput({ required: true })];
  const decimal = select([
    ["", "Recognise it"],
    ["point", "point"],
    ["comma", "comma"],
  ]);
  const [rows, encoding] = [rowFields(), textInput({ placeholder: "Recognise it" })];
  async function submit(origin) {
    const stated = { decimal: decimal.value || undefined, encoding: encoding.value || undefined };
    const body = new FormData();
    body.append("revision", name.value.trim());
    body.append("why", why.value.trim());
    body.append("options", JSON.stringify({ ...stated, ...rows.value() }));
    await zone.addTo(body);
    const job = await follow(`Amending ${dataset.name}`, post(`${dataset.path}/amend`, body));
    const target = dataset.address("findings", { job: job.id });
    conclude(origin, job.result.headline, [], target, { quiet: true });
  }
  const lead =
    "A file needs only the columns that identify a row, and those to change. The result is a new " +
    "dataset: this one and its runs stay.";
  const fields = [field("Name of the revision", name), field("Why", why)];
  const reading = more(
    "How to read the files",
    h(
      "div.fields",
      field(optionLabel("decimal"), decimal),
      field(optionLabel("encoding"), encoding),
    ),
    h("div.fields", rows.elements),
  );
  return folded(
    "Amend this dataset",
    false,
    h("p.hint", lead),
    form("Amend", submit, zone.element, h("div.fields", fields), reading),
  );
}
