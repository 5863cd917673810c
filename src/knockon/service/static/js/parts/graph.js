// A network drawing with pan, zoom, labels that never overlap, and a focus on one node.

import { h } from "../dom.js";
import { largestOf } from "./charts.js";
import { placeLabels } from "./labels.js";
import { button } from "./panels.js";
import { colour, plot } from "./plot.js";

// From the lightest links to the heaviest, which must stand out from the crowd.
const WEIGHTS = [
  { width: 0.8, opacity: 0.32 },
  { width: 1.5, opacity: 0.45 },
  { width: 2.6, opacity: 0.62 },
  { width: 4, opacity: 0.75 },
];
const CURVE = [0, 0.125, 0.25, 0.375, 0.5, 0.625, 0.75, 0.875, 1];
const BEND = 0.12;
/** A fainter link is only background: it has no arrow and no hint. */
const FAINT = 0.3;

/**
 * `nodes` are { key, label, hover, x, y, size }, with x and y from -1 to 1, and `links` are
 * { from, to, weight, hover, dashed }. `nodeStyle(node)` may give a `fill`, `symbol`, `ringed` and label
 * `priority`; `linkStyle(link)` a `tone`, `opacity` and `width`. The element's `redraw` applies them again,
 * and its `focusOn(key)` brings out one node's links.
 */
export function graph(description, { nodes: given, links, nodeStyle, linkStyle, onPick, labels }) {
  const nodes = spread(given);
  const byKey = new Map(nodes.map((node) => [node.key, node]));
  const drawable = links.filter(({ from, to }) => from !== to && byKey.has(from) && byKey.has(to));
  const largest = largestOf(nodes.map((node) => node.size));
  const heaviest = largestOf(drawable.map((link) => link.weight));
  let centre = [0, 0];
  let zoom = 1;
  let focus = null;

  function figure(width, height) {
    const most = Math.min(width / 14, nodes.length > 60 ? 34 : 46);
    const diameter = (node) =>
      largest ? 7 + (most - 7) * Math.sqrt(Math.max(node.size, 0) / largest) : 14;
    const reach = [1 + Math.min(130, width / 8) / width, 1 + 80 / height].map(
      (half) => half / zoom,
    );
    const ranges = centre.map((middle, i) => [middle - reach[i], middle + reach[i]]);
    const pixel = ({ x, y }) => [
      ((x - ranges[0][0]) / (2 * reach[0])) * width,
      ((ranges[1][1] - y) / (2 * reach[1])) * height,
    ];
    const near = neighbours(drawable, focus);
    const marks = nodes.map((node) => ({
      node,
      diameter: diameter(node),
      faded: focus != null && !near.has(node.key),
      fill: colour("blue"),
      symbol: "circle",
      priority: 0,
      ...nodeStyle?.(node),
      ...(node.key === focus && { priority: Infinity, focused: true }),
    }));
    const strokes = drawable.map((link) => ({
      link,
      points: curve(byKey.get(link.from), byKey.get(link.to)),
      ...WEIGHTS[heaviest ? Math.min(Math.floor(4 * Math.sqrt(link.weight / heaviest)), 3) : 1],
      tone: "link",
      ...(drawable.length <= 80 && { opacity: 0.7 }),
      ...linkStyle?.(link),
      ...(focus != null && focused(link, focus)),
    }));
    const hidden = { visible: false };
    const room = Math.round(labels * zoom * Math.min(1, width / 800));
    return {
      data: [...linkTraces(strokes), linkHints(strokes, marks, pixel), nodeTrace(marks)],
      layout: {
        margin: { l: 0, r: 0, t: 0, b: 0 },
        // On a touch screen a drag must scroll the page, until the reader zooms in.
        dragmode: zoom > 1 && "pan",
        hoverdistance: 6,
        xaxis: { ...hidden, range: ranges[0] },
        yaxis: { ...hidden, range: ranges[1] },
        annotations: placeLabels(marks, pixel, width, height, room),
      },
    };
  }

  const canvas = plot(description, figure, {
    click: ({ points: [{ customdata }] }) => customdata != null && onPick?.(nodes[customdata]),
    relayout(changes) {
      const middle = (name) => (changes[`${name}.range[0]`] + changes[`${name}.range[1]`]) / 2;
      if (Number.isNaN(middle("xaxis") + middle("yaxis"))) return;
      centre = [middle("xaxis"), middle("yaxis")];
      canvas.redraw();
    },
  });
  const zoomTo = (level) => {
    zoom = Math.min(Math.max(level, 1), 40);
    if (zoom === 1) centre = [0, 0];
    else if (byKey.has(focus)) centre = [byKey.get(focus).x, byKey.get(focus).y];
    canvas.redraw();
  };
  const controls = h(
    "div.zoom",
    button("+", () => zoomTo(zoom * 1.6), { "aria-label": "Zoom in" }),
    button("−", () => zoomTo(zoom / 1.6), { "aria-label": "Zoom out" }),
    button("Fit", () => zoomTo(1)),
  );
  return Object.assign(h("div.graph", canvas, controls), {
    redraw: canvas.redraw,
    focusOn: (key) => ((focus = key), canvas.redraw()),
  });
}

/** Most links meet in the middle, so that gets more of the room. Then fill the frame. */
function spread(nodes) {
  const stretch = ({ x, y }) => (nodes.length > 40 ? (Math.hypot(x, y) || 1) ** -0.25 : 1);
  const fitted = (axis) => {
    const values = nodes.map((node) => node[axis] * stretch(node));
    const [low, high] = [Math.min(...values), Math.max(...values)];
    const half = nodes.length > 12 ? (high - low) / 2 : 1.25;
    return values.map((value) => (value - (low + high) / 2) / half);
  };
  const [x, y] = [fitted("x"), fitted("y")];
  return nodes.map((node, i) => ({ ...node, x: x[i], y: y[i] }));
}

const neighbours = (links, key) =>
  new Set([
    key,
    ...links.flatMap(({ from, to }) => (from === key ? [to] : to === key ? [from] : [])),
  ]);

function focused(link, key) {
  if (link.from === key) return { tone: "blue", opacity: 0.85 };
  return link.to === key ? { tone: "orange", opacity: 0.85 } : { opacity: 0.07 };
}

/** A slight bend keeps the two directions of a pair apart. */
function curve(from, to) {
  const [dx, dy] = [to.x - from.x, to.y - from.y];
  return CURVE.map((t) => {
    const aside = 2 * BEND * t * (1 - t);
    return [from.x + t * dx + aside * dy, from.y + t * dy - aside * dx];
  });
}

/** A Plotly trace has one line style, so links that look alike share a trace. */
function linkTraces(strokes) {
  const kinds = new Map();
  for (const stroke of strokes) {
    const kind = [stroke.opacity, stroke.tone, stroke.width, stroke.link.dashed].join();
    if (!kinds.has(kind)) kinds.set(kind, []);
    kinds.get(kind).push(stroke);
  }
  return [...kinds.values()]
    .sort((a, b) => a[0].opacity - b[0].opacity)
    .flatMap((alike) => {
      const [{ tone, opacity, width, link }] = alike;
      const along = (i, pick) =>
        alike.flatMap(({ points }) => pick(points.map((point) => point[i])));
      const broken = (values) => [...values, null];
      const lines = {
        type: "scatter",
        mode: "lines",
        x: along(0, broken),
        y: along(1, broken),
        opacity,
        line: {
          color: colour(tone),
          width,
          shape: "spline",
          dash: link.dashed ? "5px,2px" : "solid",
        },
        hoverinfo: "skip",
      };
      if (opacity < FAINT) return [lines];
      // An arrow points away from the point before it, which is there for that alone.
      const pair = (values) => values.slice(4, 6);
      const arrows = {
        type: "scatter",
        mode: "markers",
        x: along(0, pair),
        y: along(1, pair),
        opacity: Math.min(opacity + 0.2, 1),
        marker: {
          symbol: "arrow",
          angleref: "previous",
          color: colour(tone),
          opacity: 1,
          line: { width: 0 },
          size: alike.flatMap(() => [0, (opacity > 0.6 ? 7 : 4.5) + 1.8 * width]),
        },
        hoverinfo: "skip",
      };
      return [lines, arrows];
    });
}

/** Pointing at an arrow describes its link, unless that would take the click from a node. */
function linkHints(strokes, marks, pixel) {
  const discs = marks.map(({ node, diameter }) => [...pixel(node), diameter / 2 + 8]);
  const isClear = ([x, y]) =>
    discs.every(([left, top, reach]) => Math.hypot(x - left, y - top) > reach);
  const hints = strokes
    .filter((stroke) => stroke.opacity >= FAINT)
    .map(({ points, link }) => ({ x: points[5][0], y: points[5][1], text: link.hover }))
    .filter((hint) => isClear(pixel(hint)));
  return {
    type: "scatter",
    mode: "markers",
    x: hints.map((hint) => hint.x),
    y: hints.map((hint) => hint.y),
    marker: { size: 6, opacity: 0 },
    hoverinfo: "text",
    hovertext: hints.map((hint) => hint.text),
  };
}

function nodeTrace(marks) {
  // Small nodes go on top, where they can be clicked.
  const order = marks.map((_, i) => i).sort((a, b) => marks[b].diameter - marks[a].diameter);
  const each = (pick) => order.map((i) => pick(marks[i]));
  return {
    type: "scatter",
    name: "nodes",
    mode: "markers",
    x: each((mark) => mark.node.x),
    y: each((mark) => mark.node.y),
    customdata: order,
    marker: {
      size: each((mark) => mark.diameter),
      color: each((mark) => mark.fill),
      symbol: each((mark) => mark.symbol),
      opacity: each((mark) => (mark.faded && !mark.ringed ? 0.2 : 1)),
      line: {
        color: each((mark) =>
          mark.ringed ? colour("red") : mark.focused ? colour("ink") : "white",
        ),
        width: each((mark) => (mark.ringed ? 3.5 : mark.focused ? 2.5 : 1)),
      },
    },
    hoverinfo: "text",
    hovertext: each((mark) => mark.node.hover),
  };
}
