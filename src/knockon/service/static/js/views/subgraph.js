// The part of the network that an analyst chooses to stress: what is drawn, or some of its nodes.

import { fill, h } from "../dom.js";
import { counted, listed } from "../format.js";
import { nounsOf } from "../network.js";
import { button } from "../parts/panels.js";

const NAMED = 6;
const UNSTATED = "(not given)";
const KEYS = { none: "id", sector: "type" };
const quoted = (value) => (/^[\w-]+$/.test(value) ? value : JSON.stringify(value));
const filter = (group, values) => `${KEYS[group] ?? group}=${values.map(quoted)}`;

/** `picked` has the ids of nodes of the `network`, and `onChange` follows every change to it. */
export function subgraphChoice(
  dataset,
  { layer, group, within },
  network,
  names,
  picked,
  onChange,
) {
  const element = h("div.subgraph", { role: "region", "aria-label": "Part to stress" });
  const layers = layer.length > 0 && `layer=${layer}`;
  const target = (where, around) =>
    dataset.address("stress", { where: [where, layers].filter(Boolean).join(" "), around });
  const isDrawn = within ? within !== UNSTATED : layers;

  function show() {
    const ids = [...picked];
    const where = ids.length ? filter(network.group, ids) : within && filter(group, [within]);
    const some = ids.slice(0, NAMED).map((id) => names.get(id) ?? id);
    const others = ids.length > NAMED ? [`${ids.length - NAMED} more`] : [];
    const said = ids.length
      ? [
          h("strong", counted(ids.length, ...nounsOf(network.group))),
          `: ${listed([...some, ...others])}.`,
        ]
      : `To stress ${isDrawn ? "a smaller" : "a"} part, choose its nodes one by one and add each.`;
    fill(
      element,
      h("p", { role: "status" }, said),
      ids.length > 0 && button("Clear the part", clear, { class: "link" }),
      (ids.length > 0 || isDrawn) && h("a.button", { href: target(where) }, "Stress this part"),
    );
  }
  function clear() {
    picked.clear();
    show();
    onChange();
  }

  /** What can be done with one node. */
  function actions({ key }) {
    if (key === UNSTATED && network.group !== "none") return null;
    const text = () => (picked.has(key) ? "Take out of the part" : "Add to the part");
    const toggle = button(text(), () => {
      if (!picked.delete(key)) picked.add(key);
      fill(toggle, text());
      show();
      onChange();
    });
    const around = h("a.button", { href: target(null, key) }, "Stress it with its counterparties");
    return [toggle, network.group === "none" && around];
  }
  show();
  return { element, actions };
}
