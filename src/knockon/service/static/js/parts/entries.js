// Lists that an analyst builds up: institutions, groups or assets, each perhaps with a number.

import { Refusal } from "../api.js";
import { h } from "../dom.js";
import { select } from "./fields.js";
import { button } from "./panels.js";

/** A menu whose Add button puts the choice on a list. Arrow keys alone must not add anything. */
export function adder(name, choices, list) {
  const menu = select([["", "Choose one"], ...choices], "", { "data-pending": true });
  function add() {
    if (!menu.value) return menu.focus();
    list.add(menu.value, menu.selectedOptions[0].textContent);
    menu.value = "";
  }
  return h("div.joined", menu, button("Add", add, { "aria-label": name }));
}

/** Something typed or chosen but never added would otherwise be left out without a word. */
export function refusePending(origin) {
  for (const control of origin.querySelectorAll("[role=combobox], [data-pending]")) {
    if (!control.value.trim()) continue;
    const [{ textContent: chosen } = {}] = control.selectedOptions ?? [];
    throw new Refusal(
      chosen
        ? `${chosen} is not yet part of the shock: press Add, or clear the choice.`
        : `Choose "${control.value}" from the list of matches, or clear it.`,
    );
  }
}

/** A list of chosen things, each with a number if `makeInput` is given. A `single` one has one at most. */
export function entries(makeInput, verb, read, { single = false } = {}) {
  const [rows, names] = [new Map(), new Map()];
  const element = h("ul.entries");
  function add(key, name) {
    if (single) (rows.clear(), element.replaceChildren());
    if (!rows.has(key)) {
      const input = makeInput?.();
      input?.setAttribute("aria-label", `${name} ${verb}`);
      input?.setAttribute("required", "");
      const drop = () => {
        rows.delete(key);
        row.remove();
        element.parentElement.querySelector("input, select").focus();
      };
      const remove = button("Remove", drop, { class: "link", "aria-label": `Remove ${name}` });
      const row = h("li", h("span", h("strong", name), " ", verb ?? "fails"), input, remove);
      rows.set(key, input);
      names.set(key, name);
      element.append(row);
    }
    rows.get(key)?.focus();
  }
  const value = () =>
    Object.fromEntries([...rows].map(([key, input]) => [key, input && read(input)]));
  return { element, add, value, names };
}
