// The bar and line charts that several views share.

import { alike, number, whole } from "../format.js";
import { axis, colour, hoverText, plain, plot, shortened } from "./plot.js";

export const largestOf = (values) =>
  values.reduce((most, value) => Math.max(most, Math.abs(value ?? 0)), 0);

/**
 * Horizontal bars, one for each { name, value, tone }. With `money` the values are amounts, and
 * otherwise `measure` names them. `inFull` writes each with its unit. `onPick` gets the item that is clicked.
 */
export function barChart(description, items, { money, measure, inFull, onPick }) {
  const values = items.map((item) => item.value);
  const { label, divisor } = money?.scale(largestOf(values)) ?? { label: measure, divisor: 1 };
  const scaled = values.map((value) => value / divisor);
  const written = money?.text ?? number;
  const texts = inFull ? values.map(written) : scaled.map(alike(scaled, 3));
  // Plotly leaves no room for the figure at the end of a bar.
  const room = 8 + 6.5 * largestOf(texts.map((text) => text.length));
  const [low, high] = [Math.min(0, ...scaled), Math.max(0, ...scaled)];
  const range = low < 0 ? [low - 0.4 * (high - low), high] : [0, high || 1];
  // Positions, not names, tell the bars apart: two institutions may share a name.
  const positions = items.map((_, i) => i);
  const figure = (width) => ({
    data: [
      {
        type: "bar",
        orientation: "h",
        x: scaled,
        y: positions,
        width: inFull ? 0.45 : 0.62,
        marker: { color: items.map((item) => colour(item.tone || "blue")) },
        text: texts.map(plain),
        textposition: "outside",
        textfont: { color: colour("muted"), size: 11.5 },
        constraintext: "none",
        cliponaxis: false,
        hoverinfo: "text",
        hovertext: items.map((item) => hoverText(item.name, written(item.value))),
      },
    ],
    layout: {
      margin: { l: 8, r: room, t: 8, b: 8 },
      xaxis: axis(label, { range, nticks: width < 450 ? 3 : 6, tickangle: 0 }),
      yaxis: axis(null, {
        range: [items.length - 0.5, -0.5],
        showgrid: false,
        zeroline: false,
        tickvals: positions,
        ticktext: items.map((item) => plain(shortened(item.name, Math.floor(width / 16)))),
      }),
    },
  });
  const events = onPick ? { click: ({ points }) => onPick(items[points[0].pointIndex]) } : {};
  const element = plot(description, figure, events);
  element.style.height = `${Math.max(items.length * (inFull ? 44 : 27) + 62, 125)}px`;
  return element;
}

/** The x axis of anything that goes round by round. */
export const roundAxis = (last) =>
  axis("Round (0 is the shock)", {
    range: [-0.5, last + 0.5],
    showgrid: false,
    zeroline: false,
    ...(last <= 12 && { dtick: 1 }),
  });

/** Whole-number ticks, which Plotly does not choose for small counts. */
export const countAxis = (title, largest) =>
  axis(title, { rangemode: "tozero", ...(largest <= 5 && { dtick: 1, range: [0, largest + 1] }) });

/** A value for each round, as { name, values, tone, dash }. `written` formats one for hovering. */
export function roundLine({ name, values, tone, dash }, written, divisor = 1) {
  return {
    type: "scatter",
    mode: values.length > 25 ? "lines" : "lines+markers",
    x: values.map((_, round) => round),
    y: values.map((value) => value / divisor),
    line: { color: colour(tone), width: 2, dash },
    cliponaxis: false,
    hoverinfo: "text",
    hovertext: values.map((value, round) =>
      hoverText(name, `Round ${whole(round)}: ${written(value)}`),
    ),
  };
}
