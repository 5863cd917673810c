// A run's answer: its headline, the fall in the capital ratio, and who ends short of capital.

import { allRecords, records } from "../api.js";
import { h } from "../dom.js";
import { counted, number } from "../format.js";
import { later } from "../parts/notices.js";
import { card, institutionLink } from "../parts/panels.js";
import { axis, colour, hoverText, plain, plot, shortened } from "../parts/plot.js";
import { held, table } from "../parts/table.js";
import { country, label, nameOf, spelt } from "../wording.js";

const BREACHES = ["insolvent", "below_minimum", "in_buffers"];

export const capitalStatus = (status) =>
  status && h(BREACHES.slice(0, 2).includes(status) ? "span.alarm" : "span", spelt(status));

export function answerPanel(dataset, run, caution) {
  const [system] = records(run.capital);
  const steps = records(run.waterfall);
  const cards = [steps.length > 0 && waterfall(steps), system?.banks > 0 && breaches(dataset, run)];
  return [
    run.sentences.length > 0 &&
      h("section.card.answer", { "aria-label": "The answer" }, h("p", run.sentences.join(" "))),
    caution,
    cards.some(Boolean) && h(cards.every(Boolean) ? "div.columns.uneven" : "div.stack", cards),
  ];
}

function waterfall(all) {
  const steps = all.filter((step) => step.change_bp !== 0);
  const isLevel = (step) => step.change_bp == null;
  const texts = steps.map((step) =>
    isLevel(step)
      ? `${(100 * step.cet1_ratio).toFixed(2).replace("-", "−")}%`
      : `${step.change_bp > 0 ? "+" : ""}${number(Number(step.change_bp.toPrecision(3)))} bp`,
  );
  const ends = steps.map((step) => 100 * step.cet1_ratio);
  const starts = steps.map((step, i) => (isLevel(step) ? 0 : ends[i] - step.change_bp / 100));
  const tone = (step) => (isLevel(step) ? "blue" : step.change_bp < 0 ? "red" : "green");
  const figure = () => ({
    data: [
      {
        type: "bar",
        orientation: "h",
        base: starts.map((start, i) => Math.min(start, ends[i])),
        x: starts.map((start, i) => Math.abs(ends[i] - start)),
        width: 0.55,
        marker: { color: steps.map((step) => colour(tone(step))) },
        text: texts,
        textposition: "outside",
        constraintext: "none",
        cliponaxis: false,
        hoverinfo: "text",
        hovertext: steps.map((step, i) => hoverText(step.label, texts[i])),
      },
    ],
    layout: {
      margin: { l: 8, r: 60, t: 8, b: 8 },
      xaxis: axis("CET1 ratio, %", {
        range: [Math.min(0, ...ends), 1.01 * Math.max(0.1, ...ends)],
      }),
      yaxis: axis(null, {
        range: [steps.length - 0.5, -0.5],
        showgrid: false,
        zeroline: false,
        tickvals: steps.map((_, i) => i),
        ticktext: steps.map(({ label }) => inLines(label)),
      }),
    },
  });
  const said = steps.map((step, i) => `${step.label}: ${texts[i]}`).join("; ");
  const chart = plot(said, figure);
  chart.style.height = `${steps.length * 52 + 62}px`;
  return card(
    "Capital waterfall",
    "The banks' CET1 capital over their risk-weighted assets.",
    chart,
  );
}

const inLines = (text) =>
  shortened(text, 60)
    .match(/\S.{0,17}(?=\s|$)|\S+/g)
    .map(plain)
    .join("<br>");

function breaches(dataset, run) {
  const title = "Who breaches";
  const failed = run.parameters.shock.fail ?? [];
  const listing = later(async () => {
    const banks = (await allRecords(`${run.path}/institutions`)).filter(
      (row) => BREACHES.includes(row.capital_status) && !failed.includes(row.id),
    );
    const rank = (row) => BREACHES.indexOf(row.capital_status);
    banks.sort((a, b) => b.capital_shortfall - a.capital_shortfall || rank(a) - rank(b));
    const rows = banks.map((row) => ({
      id: row.id,
      name: nameOf(row),
      capital_status: row.capital_status,
      cet1_ratio_after: row.cet1_ratio_after,
      minimum_ratio: row.minimum_ratio,
      capital_shortfall: row.capital_shortfall,
    }));
    const columns = {
      id: false,
      name: { title: "Bank", cell: (name, row) => institutionLink(dataset, row.id, name) },
      capital_status: { cell: capitalStatus },
    };
    const nothing = "No bank ends below its minimum or in its buffers.";
    return table(held(rows), { title, dataset, columns, size: 5, nothing });
  });
  const aside = failed.length > 0 && " Those that the scenario fails outright are left out.";
  return card(title, ["The largest shortfall first.", aside], listing);
}

/** The system, each country and each sector. Ratios are ratios of sums. */
export function totalsPanel(dataset, run) {
  const [system] = records(run.capital);
  if (!system) return null;
  const title = "Totals by country and sector";
  const only = [
    ...["group", "institutions", "defaults", "loss", "cet1_ratio_before", "cet1_ratio_after"],
    ...["in_buffers", "below_minimum", "insolvent", "capital_shortfall"],
  ];
  const columns = {
    group: { cell: (name, { by }) => (by === "country" ? country(name) : label(name)) },
  };
  const lead = `All ${counted(system.institutions, "institution")}, with any that the scenario fails outright.`;
  return card(title, lead, table(held(run.capital), { title, dataset, only, columns, size: 8 }));
}
