// Controls made from what a model, a method or an option says of itself.

import { fill, h, newId } from "../dom.js";
import { checkbox, field, numberInput, select, textInput, ticked, typed } from "./fields.js";
import { sentence } from "./notices.js";
import { more } from "./panels.js";

/** A menu of models or methods, by name, with the summary and the settings of the one chosen. */
export function describedChoice(title, descriptions, chosen, dataset) {
  const titles = Object.entries(descriptions).map(([name, about]) => [name, about.title]);
  const control = select(titles, chosen);
  const [summary, area] = [h("span"), h("div")];
  let settings;
  function update() {
    const about = descriptions[control.value];
    settings = parameterFields(about.parameters, dataset);
    fill(summary, sentence([about.summary, ...about.details.slice(0, 1)].join(" ")));
    fill(area, settings.element);
  }
  control.addEventListener("change", update);
  update();
  return {
    control,
    element: h("div.stack", h("div.measure", field(title, control, summary)), area),
    settings: () => settings.value(),
  };
}

/** Only what the analyst changes is in `value`, so that the defaults stay the service's own. */
export function parameterFields(parameters, dataset, alsoRare = []) {
  const inputs = parameters
    .filter(({ form }) => form !== "object")
    .map((parameter) => ({ ...parameter, ...input(parameter, dataset?.figures ?? []) }));
  const [usual, rare] = [false, true].map((rare) =>
    inputs.filter((each) => each.rare === rare).map((each) => each.element),
  );
  rare.push(...alsoRare);
  return {
    element: h(
      "div.stack",
      usual.length > 0 && h("div.fields.compact", usual),
      rare.length > 0 && more(`Rarely changed (${rare.length})`, h("div.fields.compact", rare)),
    ),
    value: () =>
      Object.fromEntries(
        inputs.filter((each) => each.changed()).map((each) => [each.name, each.value()]),
      ),
  };
}

function input(parameter, columns) {
  const { label, form, default: usual, optional, choices } = parameter;
  const hint = sentence(parameter.text);
  if (form === "flag" && !optional) {
    const box = checkbox({ checked: usual, "aria-describedby": newId() });
    const help = h("p.hint", { id: box.getAttribute("aria-describedby") }, hint);
    const element = h("div.field", ticked(label, box), help);
    return { element, changed: () => box.checked !== usual, value: () => box.checked };
  }
  const text = usual == null ? "" : typeof usual === "string" ? usual : JSON.stringify(usual);
  const menu = form === "flag" ? [true, false] : choices;
  const name = (choice) => (form === "flag" ? (choice ? "Yes" : "No") : choice);
  const control = menu.length
    ? select([...(optional ? [["", "Not set"]] : []), ...menu.map((c) => [`${c}`, name(c)])], text)
    : typedInput(parameter, text);
  const list =
    parameter.by_institution &&
    h(
      "datalist",
      { id: newId() },
      columns.map((value) => h("option", { value })),
    );
  if (list) control.setAttribute("list", list.id);
  const takes =
    !menu.length && form !== "text" && !parameter.also_text && ` Takes ${parameter.expected}.`;
  return {
    element: field(label, control, [hint, takes, list]),
    changed: () => control.value !== text,
    value: () => valueOf(control.value.trim(), form),
  };
}

function typedInput({ form, optional, by_institution: varies, ...range }, value) {
  const shared = { value, required: !optional, placeholder: optional && "Not set" };
  if (varies || range.also_text || !["number", "integer"].includes(form)) return textInput(shared);
  const [min, max] = [range.minimum ?? range.above, range.maximum ?? range.below];
  return numberInput({ ...shared, min, max, step: form === "integer" ? 1 : "any" });
}

const listItem = (text) => (/^-?(\d|\d*\.\d+)$/.test(text) ? Number(text) : text);

function valueOf(text, form) {
  if (text === "") return null;
  if (form === "text") return text;
  // An id such as 00123 or 12E3 must stay as it is, and a filter such as country=DE,FR whole.
  if (form === "list" && text.includes("=")) return [text];
  if (form === "list" && !text.startsWith("[")) return text.split(/\s*,\s*/).map(listItem);
  return Number.isFinite(Number(text)) ? Number(text) : typed(text);
}

/** The run's options of these names, or with `others` those of any other name. */
export const optionsOf = ({ options }, names, { others = false } = {}) =>
  options.filter(({ name }) => names.includes(name) !== others);
