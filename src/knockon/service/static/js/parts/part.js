// The controls that choose a part of a dataset: for a run, a score, statistics or an export.

import { get } from "../api.js";
import { h } from "../dom.js";
import { nameOf, optionLabel } from "../wording.js";
import { optionsOf, parameterFields } from "./described.js";
import { entries, refusePending } from "./entries.js";
import { field, textInput } from "./fields.js";
import { more } from "./panels.js";
import { picker } from "./picker.js";

export const PART = ["where", "around", "hops", "subgraph"];

/** An address may give the part, as `where` and `around`. `value` has only what is set. */
export function partFields({ dataset, catalog }, parameters = new URLSearchParams()) {
  const where = textInput({ placeholder: "The whole system", value: parameters.get("where") });
  const around = entries(undefined, "and those linked to it");
  const ready = Promise.all(
    parameters.getAll("around").map(async (id) => {
      around.add(id, nameOf(await get(`${dataset.path}/institution`, { id })));
    }),
  );
  const others = optionsOf(catalog, ["hops", "subgraph"]).map((each) => ({ ...each, rare: false }));
  const rest = parameterFields(others, dataset);
  const near = picker(dataset, (found) => around.add(found.id, nameOf(found)));
  const element = more(
    "Only a part of the system",
    field("Filter", where, "Such as country=DE,FR type=bank total_assets>1e6 layer=loan."),
    h("div.stack.tight", field(optionLabel("around"), near), around.element),
    rest.element,
  );
  element.open = parameters.has("where") || parameters.has("around");
  function value() {
    refusePending(element);
    const lists = {
      where: [where.value.trim()].filter(Boolean),
      around: Object.keys(around.value()),
    };
    const given = Object.entries(lists).filter(([, list]) => list.length);
    return { ...Object.fromEntries(given), ...rest.value() };
  }
  return { element, value, ready };
}
