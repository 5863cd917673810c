// A fire sale's prices, round by round, and who sold what.

import { records } from "../api.js";
import { h } from "../dom.js";
import { counted, number, whole } from "../format.js";
import { roundAxis, roundLine } from "../parts/charts.js";
import { card, institutionLink } from "../parts/panels.js";
import { axis, legend, plot, TONES } from "../parts/plot.js";
import { seriesChart } from "../parts/series.js";
import { held, served, table } from "../parts/table.js";
import { label } from "../wording.js";

const DRAWN = 8;
const NOT_RECORDED =
  "This run does not record it: an earlier knockon stored it, or its model does not say. With a " +
  "built-in model, run the scenario again to see.";

export function pricesPanel(dataset, run) {
  if (!run.prices?.total) return null;
  const rows = records(run.prices).map(({ asset, asset_class, price, path }) => ({
    asset,
    asset_class,
    at_shock: path?.[0],
    price,
    path,
  }));
  const columns = {
    path: false,
    asset_class: rows.some((row) => row.asset_class) && { cell: (name) => name && label(name) },
    at_shock: { title: "At the shock" },
    price: { title: "Final price" },
  };
  const fallen = rows.filter(({ path }) => path?.some((price) => price !== 1));
  const listing = table(held(rows), { title: "Prices", dataset, columns, sort: "price", size: 8 });
  const cut =
    fallen.length > DRAWN && ` The ${DRAWN} lowest of ${whole(fallen.length)} that move are drawn.`;
  return card(
    "Prices by round",
    ["Each is 1 before the shock.", cut],
    fallen.length ? h("div.columns", chart(fallen.slice(0, DRAWN)), listing) : listing,
  );
}

export function salesPanel(dataset, { prices, sales, path }) {
  if (!prices?.total) return null;
  const title = "Who sold what";
  if (!sales) return card(title, NOT_RECORDED);
  if (!sales.sellers) return card(title, "Nobody sold anything.");
  const { columns: names, rows } = sales.largest;
  const drawn = {
    title: "The largest sellers",
    kind: "stacked",
    x: rows.map(([id, name]) => name ?? id),
    y_title: "Sold",
    amounts: "y",
    series: names.slice(2).map((name, i) => [name, rows.map((row) => row[i + 2])]),
    rest: names.find((name) => /^\d+ others$/.test(name)),
  };
  const bars = seriesChart(drawn, dataset.money);
  const columns = {
    id: false,
    name: { title: "Seller", cell: (name, row) => institutionLink(dataset, row.id, name) },
    amount: { title: "Sold" },
    share: { title: "Of the asset's sales" },
  };
  const listing = table(served(`${path}/sales`), { title: "Sales", dataset, columns, size: 8 });
  const lead = [
    `${counted(sales.sellers, "institution")} sold ${dataset.money.text(sales.amount)}, at prices before the shock.`,
    sales.sellers > rows.length && ` The ${rows.length} that sold the most are drawn.`,
  ];
  return card(title, lead, h("div.columns", h("div.stack.tight", bars), listing));
}

function chart(rows) {
  const lines = rows.map(({ asset, path }, i) => ({ name: asset, values: path, tone: TONES[i] }));
  const figure = () => ({
    data: lines.map((line) => roundLine(line, number)),
    layout: {
      xaxis: roundAxis(Math.max(...lines.map(({ values }) => values.length - 1))),
      yaxis: axis("Price"),
    },
  });
  return h(
    "div.stack.tight.tall",
    plot("Prices by round. The table gives the first and the last.", figure),
    legend(...lines.map(({ name, tone }) => [name, "line", tone])),
  );
}
