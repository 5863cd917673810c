// Institutions in order of importance, or of any figure.

import { Refusal } from "../api.js";
import { fill, h } from "../dom.js";
import { whole } from "../format.js";
import { barChart } from "../parts/charts.js";
import { field } from "../parts/fields.js";
import { card, heading, institutionLink } from "../parts/panels.js";
import { served, table } from "../parts/table.js";
import { go, record } from "../routes.js";
import { valueInWords } from "../scenario.js";
import { isAmount, label, mainScores, meaning, nameOf, optionLabel } from "../wording.js";
import { contagionScatter } from "./scatter.js";
import { scorePanel } from "./score.js";

const SIZES = ["total_assets", "equity"];
const PAGE = 15;

export function rankingsView(context) {
  const { dataset, parameters, writer } = context;
  const { scores, figures } = dataset;
  const headlines = mainScores().filter((name) => scores.includes(name));
  const choices = [...new Set([...headlines, ...scores, ...SIZES.filter(dataset.has), ...figures])];
  const asked = parameters.get("by");
  if (asked && !choices.includes(asked))
    throw new Refusal(`${dataset.name} has no score or figure ${asked} to rank by.`);
  const first = asked ?? choices[0];

  const options = (names) => names.map((name) => h("option", { value: name }, label(name)));
  const by = h(
    "select",
    scores.length > 0 &&
      h("optgroup", { label: "Scores" }, options(choices.filter((name) => scores.includes(name)))),
    h("optgroup", { label: "Loaded figures" }, options(figures)),
  );
  const chart = h("div.stack");
  const listing = h("div");
  let drawn;

  function onPage(rows, { sort, descending, offset, search }) {
    if (!choices.includes(sort)) return;
    by.value = sort;
    if (chart.isConnected) record(dataset.address("rankings", { by: sort }));
    const order = `${sort} ${descending}`;
    if (offset || search || order === drawn) return;
    drawn = order;
    fill(chart, topChart(dataset, rows, sort, descending), recipe(context, sort));
  }

  function list(sort) {
    const shown = new Set([
      dataset.has("name") ? "name" : "id",
      "country",
      sort,
      ...headlines.slice(0, 5),
      "vulnerability_index",
      "gsib_partial",
      "osii_partial",
      ...SIZES,
      "id",
    ]);
    const wanted = [...shown].flatMap((name) => [name, `${name}_assumed`]).filter(dataset.has);
    const columns = { id: { cell: (id, row) => institutionLink(dataset, id, row.name) } };
    if (dataset.has("name")) {
      columns.name = {
        title: "Institution",
        cell: (name, row) => institutionLink(dataset, row.id, name),
      };
      columns.id = { cell: (id) => h("small", id) };
    }
    const source = served(`${dataset.path}/institutions`, { columns: wanted });
    const look = { only: [...shown], columns, numbered: true, size: PAGE };
    fill(
      listing,
      table(source, {
        title: "Rankings",
        dataset,
        sort,
        descending: Boolean(sort),
        onPage,
        ...look,
      }),
    );
  }
  by.addEventListener("change", () => list(by.value));
  list(first);

  const unscored =
    !scores.length && !writer && "No scores have been computed yet, so these are loaded figures.";
  const side = dataset.address("analyses", { kind: "rankings" });
  const beside = writer && headlines.length > 1 && h("a.button", { href: side }, "Side by side");
  return [
    heading("Rankings", unscored || "Which institutions matter most to the system.", beside),
    writer && scorePanel(context),
    first && h("section.card.ranking", h("div.toolbar", field("Rank by", by)), chart),
    contagionScatter(dataset),
    card("All institutions", "Choose a heading to sort by it.", listing),
  ];
}

/** How a score was computed. That is recorded under the first of the columns written with it. */
function recipe({ dataset, catalog }, column) {
  if (!dataset.scores.includes(column)) return null;
  const { scores, analyses } = catalog.descriptions;
  const [, name, suffix = ""] = column.match(/^(.*)(_(?:mean|low|high))$/) ?? [column, column];
  const ends = [suffix && "_mean", ...layerSuffixes(dataset, column)];
  const keys = Object.values({ ...scores, ...analyses }).flatMap(({ results }) => {
    const names = Object.keys(results);
    return ends.flatMap((end) =>
      names.some((each) => each + (suffix ? "" : end) === name)
        ? names.map((each) => each + end)
        : [],
    );
  });
  const key = [column, ...keys].find((each) => Object.hasOwn(dataset.recipes, each));
  if (!key) return h("p.hint.recipe", "Its settings were not recorded.");
  const said = Object.entries(dataset.recipes[key])
    .filter(([, value]) => value != null && valueInWords(value) !== "none")
    .map(([name, value]) => `${optionLabel(name)}: ${valueInWords(value)}`);
  return h("p.hint.recipe", h("strong", "Computed with "), said.join(" · "));
}

const layerSuffixes = ({ layerNames }, column) =>
  column.match(new RegExp(`(?:_(?:${[...layerNames, "part"].join("|")}))+$`)) ?? [];

function topChart(dataset, rows, column, descending) {
  // Of many that score nothing, naming the first few would single them out.
  const zeros = descending && rows.at(-1)?.[column] === 0;
  const items = rows
    .filter((row) => row[column] != null && !(zeros && row[column] === 0))
    .map((row) => {
      const assumed = row[`${column}_assumed`];
      const name = assumed ? `${nameOf(row)} (assumed)` : nameOf(row);
      return { id: row.id, name, value: row[column], tone: assumed && "gold" };
    });
  if (!items.length)
    return h(
      "p.nothing",
      `No institution has a value${zeros ? " above zero" : ""} for ${label(column)}.`,
    );
  const end = zeros
    ? `${items.length} of ${whole(dataset.size)} above zero`
    : `the ${items.length} ${descending ? "highest" : "lowest"} of ${whole(dataset.size)}`;
  const title = items.length < dataset.size ? `${label(column)}: ${end}` : label(column);
  const estimated =
    dataset.estimated.count > 0 && dataset.scores.includes(column) && !/^(gsib|osii)_/.test(column);
  const onPick = ({ id }) => go(dataset.address("institution", { id }));
  const money = isAmount(column) ? dataset.money : undefined;
  return [
    h(
      "header",
      h("h2", title),
      h("p.hint", meaning(column), estimated && " It rests on estimated exposures."),
    ),
    barChart(title, items, { money, measure: label(column), onPick }),
  ];
}
