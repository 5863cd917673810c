// Each institution's contagion index against its vulnerability index.

import { allRecords } from "../api.js";
import { h } from "../dom.js";
import { number } from "../format.js";
import { largestOf } from "../parts/charts.js";
import { placeLabels } from "../parts/labels.js";
import { later } from "../parts/notices.js";
import { card } from "../parts/panels.js";
import { axis, colour, hoverText, plot } from "../parts/plot.js";
import { go } from "../routes.js";
import { label, meaning, nameOf } from "../wording.js";

const [X, Y] = ["vulnerability_index", "contagion_index"];
const MARGIN = { l: 56, r: 12, t: 8, b: 48 };

export function contagionScatter(dataset) {
  if (!dataset.has(X) || !dataset.has(Y)) return null;
  const title = "Contagion against vulnerability";
  const axisOf = (way, name) => `${way}: ${meaning(name).replace(/^./, (c) => c.toLowerCase())}`;
  const lead = `${axisOf("Up", Y)} ${axisOf("Across", X)} Larger circles have more assets.`;
  const chart = later(async () => {
    const columns = ["id", "name", "total_assets", X, Y].filter(dataset.has);
    const all = await allRecords(`${dataset.path}/institutions`, { columns });
    const rows = all.filter((row) => row[X] != null && row[Y] != null);
    const click = ({ points }) =>
      go(dataset.address("institution", { id: rows[points[0].pointIndex].id }));
    const figure = (width, height) => drawn(rows, width, height);
    return h("div.taller", plot(`${title}. The table lists both.`, figure, { click }));
  });
  return card(title, lead, chart);
}

function drawn(rows, width, height) {
  const [right, top, largest] = [X, Y, "total_assets"].map(
    (name) => largestOf(rows.map((row) => row[name])) || 1,
  );
  const marks = rows.map((row) => ({
    node: { x: row[X], y: row[Y], label: nameOf(row) },
    diameter: 6 + 22 * Math.sqrt((row.total_assets ?? 0) / largest),
    priority: Math.hypot(row[X] / right, row[Y] / top),
  }));
  const [across, down] = [width - MARGIN.l - MARGIN.r, height - MARGIN.t - MARGIN.b];
  const pixel = ({ x, y }) => [
    ((x / right + 0.05) / 1.2) * across,
    ((1.15 - y / top) / 1.2) * down,
  ];
  const scale = (name, most) =>
    axis(`${label(name)}, %`, { range: [-0.05 * most, 1.15 * most], automargin: false });
  const hover = (row) =>
    hoverText(nameOf(row), ...[Y, X].map((n) => `${label(n)}: ${number(row[n])}`));
  return {
    data: [
      {
        type: "scatter",
        mode: "markers",
        x: rows.map((row) => row[X]),
        y: rows.map((row) => row[Y]),
        marker: { size: marks.map((mark) => mark.diameter), color: colour("blue"), opacity: 0.65 },
        hoverinfo: "text",
        hovertext: rows.map(hover),
      },
    ],
    layout: {
      margin: MARGIN,
      xaxis: scale(X, right),
      yaxis: scale(Y, top),
      annotations: placeLabels(marks, pixel, across, down, 6),
    },
  };
}
