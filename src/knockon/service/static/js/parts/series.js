// A chart of several series over the same `x`, as lines or as bars on their side.

import { number } from "../format.js";
import { countAxis, largestOf } from "./charts.js";
import { axis, colour, hoverText, legend, plain, plot, shortened, TONES } from "./plot.js";

/**
 * `given` is as a `Plot` of the service's analyses, but with `series` as [name, values]. Its `kind`
 * may also be "stacked". A `rest` is the name of a series that sums up others.
 */
export function seriesChart(given, money) {
  const { title, kind, x, across, up, series } = scaled(given, money);
  const tones = [TONES[0], "orange", ...TONES.slice(1)];
  const toneOf = (name, i) => (name === given.rest ? "standing" : tones[i]);
  const all = series.map(([name, values], i) => ({ name, values, tone: toneOf(name, i) }));
  const bars = kind !== "lines" && kind !== "points";
  const written = (value) => (typeof value === "number" ? number(value) : value);
  const hover = (shown, i) =>
    hoverText(written(x[i]), ...shown.map(({ name, values }) => `${name}: ${number(values[i])}`));
  const trace = (each) => ({
    ...(bars
      ? { type: "bar", orientation: "h", x: each.values }
      : {
          type: "scatter",
          mode: kind === "points" ? "lines+markers" : "lines",
          x,
          y: each.values,
        }),
    marker: { color: colour(each.tone) },
    // Two lines often lie on top of each other.
    ...(!bars && each.tone === "orange" && { line: { dash: "6px,4px" } }),
    hoverinfo: "text",
    hovertext: x.map((_, i) => hover(kind === "ranges" ? all : [each], i)),
  });
  const data = kind === "ranges" ? [withRange(series, trace)] : all.map(trace);
  const names = (width) => ({
    range: [x.length - 0.5, -0.5],
    showgrid: false,
    zeroline: false,
    tickvals: x.map((_, i) => i),
    ticktext: x.map((name) => plain(shortened(name, Math.min(Math.floor(width / 20), 44)))),
  });
  // Left to itself, Plotly marks months at which nobody reported.
  const dates = typeof x[0] === "string" && x.length <= 12 && { tickvals: x, ticktext: x };
  const values = all.flatMap((each) => each.values);
  const counts = !given.amounts?.includes("y") && up !== "%" && values.every(Number.isInteger);
  const figure = (width) => ({
    data,
    layout: bars
      ? {
          xaxis: axis(up, { nticks: width < 700 ? 5 : 9, tickangle: 0 }),
          yaxis: axis(null, names(width)),
          bargap: 0.35,
          barmode: kind === "stacked" ? "stack" : "group",
        }
      : {
          xaxis: axis(across, dates || {}),
          yaxis: counts ? countAxis(up, largestOf(values)) : axis(up),
        },
  });
  const element = plot(`${title}. A table has the figures.`, figure);
  const each = kind === "bars" ? 16 + 10 * all.length : 30;
  element.style.height = `${bars ? Math.max(x.length * each + 70, 125) : 320}px`;
  const key =
    kind === "ranges"
      ? [
          ["Mean", "square", "sky"],
          ["From low to high", "line", "ink"],
        ]
      : all.map(({ name, tone }) => [name, bars ? "square" : "line", tone]);
  return [element, (kind === "stacked" || key.length > 1) && legend(...key)];
}

function withRange(series, trace) {
  const { Low, Mean, High } = Object.fromEntries(series);
  const [array, arrayminus] = [
    High.map((high, i) => high - Mean[i]),
    Low.map((low, i) => Mean[i] - low),
  ];
  return {
    ...trace({ values: Mean, tone: "sky" }),
    error_x: { type: "data", array, arrayminus, color: colour("ink"), thickness: 1.5 },
  };
}

/** With amounts in a unit that suits their size, and the axes' titles saying which. */
function scaled({ x, x_title: across, y_title: up, series, amounts = "", ...rest }, money) {
  const named = (title, { label }) => (title ? `${title}, in ${label}` : label);
  const divided = (values, { divisor }) => values.map((v) => (v == null ? v : v / divisor));
  if (amounts.includes("x")) {
    const unit = money.scale(largestOf(x));
    [x, across] = [divided(x, unit), named(across, unit)];
  }
  if (amounts.includes("y")) {
    const unit = money.scale(largestOf(series.flatMap(([, values]) => values)));
    [series, up] = [series.map(([name, all]) => [name, divided(all, unit)]), named(up, unit)];
  }
  return { ...rest, x, across, up, series };
}
