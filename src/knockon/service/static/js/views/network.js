// Who lends to whom, by layer and by group.

import { get, records } from "../api.js";
import { document } from "../browser.js";
import { fill, h } from "../dom.js";
import { whole } from "../format.js";
import { coverage, drawable, groupName, isGrouped, linkLegend, nounsOf } from "../network.js";
import { field, layerChoice, select } from "../parts/fields.js";
import { graph } from "../parts/graph.js";
import { loadInto } from "../parts/notices.js";
import { button, card, facts, heading, institutionLink } from "../parts/panels.js";
import { colour, legend, TONES } from "../parts/plot.js";
import { held, table } from "../parts/table.js";
import { record } from "../routes.js";
import { country, label, nameOf } from "../wording.js";
import { reconstructPanel } from "./reconstruct.js";
import { subgraphChoice } from "./subgraph.js";

const DETAIL = { few: [40, 100], some: [120, 250], many: [400, 1200] };
const LISTED = 10;
const COLOURED = 7;

export function networkView(context) {
  const { dataset, parameters } = context;
  const lead = "Arrows run from the lender, who stands to lose, to the borrower.";
  if (!dataset.contracts.count) return [heading("Network", lead), reconstructPanel(context)];

  const layers = layerChoice(dataset.layerNames, parameters.getAll("layer"));
  const optional = ["state", "connected_group"].filter(dataset.has);
  const groupings = ["none", "country", "sector", ...optional].map((key) => [
    key,
    label(nounsOf(key)[1]),
  ]);
  const group = select([["auto", "Automatic"], ...groupings], parameters.get("group"));
  const levels = Object.entries(DETAIL).map(([key, [nodes, links]]) => [
    key,
    `${whole(nodes)} nodes, ${whole(links)} links`,
  ]);
  const detail = select(levels, parameters.get("detail") ?? "some");
  const within = parameters.get("within");
  const result = h("div.stack");

  let node = parameters.get("node");
  const choices = () => ({
    layer: layers.value(),
    group: group.value,
    within,
    detail: detail.value,
  });
  const at = (changes) => dataset.address("network", { ...choices(), ...changes });
  const back = h("a", "Show the whole network");
  const picked = new Set(parameters.getAll("pick"));
  // Nodes of another grouping are other things.
  group.addEventListener("change", () => picked.clear());

  const update = () =>
    loadInto(result, async (isLatest) => {
      const { detail: level, ...chosen } = choices();
      const [nodes, links] = DETAIL[level];
      back.href = at({ within: null });
      const network = await get(`${dataset.path}/network`, { ...chosen, nodes, links });
      const listed = { ...chosen, group: within ? chosen.group : network.group, limit: LISTED };
      const active = await get(`${dataset.path}/activity`, listed);
      const remember = (key = node) => {
        node = key;
        if (result.isConnected) record(at({ node, pick: [...picked] }));
      };
      if (isLatest()) remember();
      const inside = (id) => at({ group: network.group, within: id });
      const part = context.writer && { picked, chosen };
      return picture(dataset, network, active, { inside, remember, selected: node, part });
    });
  update();

  const scope = within
    ? h("p.scope", h("strong", `Within ${groupName(group.value, within)}`), back)
    : field("Show", group);
  const controls = [
    dataset.layerNames.length > 1 && layers.element,
    scope,
    field("At most", detail),
  ];
  return [heading("Network", lead, h("div.toolbar", { onchange: update }, controls)), result];
}

function picture(dataset, network, active, { inside, remember, selected, part }) {
  const { nodes, links, names } = drawable(network, dataset.money);
  const grouped = isGrouped(network);
  const { toneOf, entries } = grouped ? { toneOf: () => "blue", entries: [] } : colouring(nodes);
  const side = h("aside.side", { "aria-label": "Selection" });

  const subgraph =
    part &&
    subgraphChoice(dataset, part.chosen, network, names, part.picked, () => {
      remember();
      drawing.redraw();
      if (!side.contains(document.activeElement))
        (choose(null), side.querySelector("button").focus());
    });

  function choose(node) {
    const hadFocus = side.contains(document.activeElement);
    remember(node?.key ?? null);
    drawing.focusOn(names.has(node?.key) ? node.key : null);
    fill(side, node ? details(node) : largest());
    if (hadFocus) side.querySelector("button").focus();
  }

  const top = records(active).map((row) => ({
    ...row,
    key: row.id,
    label: grouped ? groupName(network.group, row.id) : nameOf(row),
  }));

  function largest() {
    const item = (node) =>
      h(
        "li",
        button(
          [h("span", node.label), h("small", dataset.money.text(node.lent + node.borrowed))],
          () => choose(node),
        ),
      );
    return [
      h(
        "h2",
        active.total > LISTED
          ? `The ${LISTED} most active of ${whole(active.total)}`
          : "In the picture",
      ),
      h(
        "p.hint",
        "By lending plus borrowing. Choose one, here or in the picture, to see its links.",
      ),
      h("ul.choices", top.map(item)),
      nodes.length > LISTED && others(),
    ];
  }

  /** The keyboard's way to any node. */
  function others() {
    const all = nodes
      .map(({ key, label }) => [key, label])
      .sort((a, b) => a[1].localeCompare(b[1]));
    const menu = select([["", "Any other"], ...all], "", { "aria-label": "Any in the picture" });
    const open = () => menu.value && choose(nodes.find(({ key }) => key === menu.value));
    return h("div.joined", menu, button("Choose", open));
  }

  function details(node) {
    const { text } = dataset.money;
    return [
      button("← Clear the selection", () => choose(null), { class: "link" }),
      h("h2", node.label),
      !names.has(node.key) &&
        h("p.hint", "It is not in the picture, which has those with the most assets."),
      facts([
        grouped ? ["Institutions", whole(node.members)] : ["Sector", label(node.type)],
        !grouped && node.country && ["Country", country(node.country)],
        ["Lent", text(node.lent)],
        ["Borrowed", text(node.borrowed)],
      ]),
      legend(["It lends", "line", "blue"], ["It borrows", "line", "orange"]),
      grouped
        ? h("a.button", { href: inside(node.id) }, "Show its institutions")
        : h(
            "a.button",
            { href: dataset.address("institution", { id: node.id }) },
            "Open this institution",
          ),
      subgraph && subgraph.actions(node),
    ];
  }

  const nodeStyle = (node) => ({
    fill: colour(toneOf(node)),
    ringed: part && part.picked.has(node.key),
  });
  const description = `The network. ${coverage(network)} The table below lists the links.`;
  const drawing = graph(description, {
    nodes,
    links,
    nodeStyle,
    onPick: choose,
    labels: nodes.length > 60 ? 14 : 60,
  });
  choose([...nodes, ...top].find(({ key }) => key === selected));
  const key = legend(...entries, ...linkLegend(links), [
    "Larger circles have more assets, and wider lines more lending.",
  ]);
  const loops = grouped && " Lending within a group counts in its totals, but is not drawn.";
  return [
    subgraph && subgraph.element,
    h(
      "section.card.with-side",
      h("div.stack", drawing, key, h("p.hint.coverage", coverage(network), loops)),
      side,
    ),
    linkTable(dataset, links, names, grouped),
  ];
}

/** By sector if there are several, and otherwise by country. The smaller kinds share a grey. */
function colouring(nodes) {
  const [key, name] =
    new Set(nodes.map((node) => node.type)).size > 1 ? ["type", label] : ["country", country];
  const sizes = new Map();
  for (const node of nodes) sizes.set(node[key], (sizes.get(node[key]) ?? 0) + node.size);
  if (sizes.size < 2) return { toneOf: () => "blue", entries: [] };
  const ranked = [...sizes.keys()].filter(Boolean).sort((a, b) => sizes.get(b) - sizes.get(a));
  const tones = new Map(ranked.slice(0, COLOURED).map((kind, i) => [kind, TONES[i]]));
  const entries = [...tones].map(([kind, tone]) => [name(kind), "dot", tone]);
  if (sizes.size > tones.size) entries.push(["Others", "dot", "standing"]);
  return { toneOf: (node) => tones.get(node[key]) ?? "standing", entries };
}

function linkTable(dataset, links, names, grouped) {
  const rows = links.map((link) => ({
    lender: names.get(link.from),
    borrower: names.get(link.to),
    layer: label(link.layer),
    estimated: link.estimated,
    amount: link.amount,
    from: link.from,
    to: link.to,
  }));
  const end = (key) => ({
    cell: (name, row) => (grouped ? name : institutionLink(dataset, row[key], name)),
  });
  const columns = { lender: end("from"), borrower: end("to"), from: false, to: false };
  const title = "Links in the picture";
  const options = { title, dataset, columns, size: 10, sort: "amount", descending: true };
  return card(
    title,
    null,
    table(held(rows), { ...options, nothing: "There are no links among these." }),
  );
}
