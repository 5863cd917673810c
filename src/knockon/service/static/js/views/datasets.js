// The first page: the datasets there are, and a way to load another.

import { h } from "../dom.js";
import { day, moneyOf } from "../format.js";
import { empty } from "../parts/notices.js";
import { card, heading } from "../parts/panels.js";
import { held, table } from "../parts/table.js";
import { address } from "../routes.js";
import { loadForm } from "./load.js";

export function datasetsView({ datasets, writer, catalog, me }) {
  const columns = {
    name: { cell: (name) => h("a.strong", { href: address("overview", { dataset: name }) }, name) },
    as_of: { cell: (date) => (date ? day(date) : "Not stated") },
    series: {
      cell: (series, { name }) =>
        series && writer
          ? h(
              "a",
              {
                href: address("analyses", { dataset: name, kind: "trend" }),
                title: "Follow a trend",
              },
              series,
            )
          : series,
    },
    currency: { title: "Amounts", cell: (_, row) => moneyOf(row).label },
  };
  const used = ["series", "revises"].filter((name) => datasets.some((row) => row[name]));
  const only = ["name", "as_of", "currency", "institutions", "contracts", "runs", ...used];
  const advice = writer
    ? ["Load your returns below, or ", h("a", { href: "#analyses?kind=demo" }, "try the demo"), "."]
    : "Someone with a writer's token can load one.";
  return [
    heading("Datasets", "Each holds the institutions and exposures of one reporting date."),
    datasets.length
      ? h("section.card", table(held(datasets), { title: "Datasets", only, columns, size: 10 }))
      : empty("There are no datasets yet", advice),
    writer &&
      card(
        "Load returns",
        "Nothing is stored unless every file is valid.",
        loadForm(catalog.formats, me.upload_limit, datasets),
      ),
  ];
}
