// Take a dataset, or a part of it, away as files.

import { download } from "../api.js";
import { h } from "../dom.js";
import { field, form, select } from "../parts/fields.js";
import { folded } from "../parts/panels.js";
import { partFields } from "../parts/part.js";

const FORMATS = [
  ["xlsx", "Excel workbook"],
  ["csv", "CSV files, zipped"],
  ["parquet", "Parquet files, zipped"],
  ["graphml", "GraphML, for Gephi and others"],
];

export function exportPanel(context) {
  const { dataset } = context;
  const [format, part] = [select(FORMATS), partFields(context)];
  function submit() {
    const chosen = part.value();
    const ending = ["csv", "parquet"].includes(format.value) ? "zip" : format.value;
    const name = `${dataset.name}${Object.keys(chosen).length ? "-part" : ""}.${ending}`;
    return download(`${dataset.path}/export`, { format: format.value, ...chosen }, name);
  }
  const lead =
    "The tables load again unchanged. Estimated contracts are included, and scores and runs are not.";
  const content = form("Export", submit, h("div.fields", field("As", format)), part.element);
  return folded("Export this dataset", false, h("p.hint", lead), content);
}
