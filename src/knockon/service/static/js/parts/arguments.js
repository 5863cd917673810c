// The controls of an analysis's own arguments. One with a `metavar` below needs more than a box.

import { Refusal } from "../api.js";
import { h, newId } from "../dom.js";
import { runTitle } from "../scenario.js";
import { label, nameOf } from "../wording.js";
import { describedChoice, parameterFields } from "./described.js";
import { entries } from "./entries.js";
import { checkbox, field, pairsField, select, textInput, ticked, typed } from "./fields.js";
import { sentence } from "./notices.js";
import { button } from "./panels.js";
import { picker } from "./picker.js";

function menu({ name, label, text, optional }, choices, { parameters }) {
  const all = optional ? [["", "Not set"], ...choices] : choices;
  const asked = parameters.get(name);
  if (asked && !choices.some(([value]) => value === asked))
    throw new Refusal(`${label}: there is no ${asked} to choose.`);
  const control = select(all, asked, { required: !optional });
  const hint = choices.length ? sentence(text) : "There is none to choose.";
  return { element: field(label, control, hint), value: () => control.value || undefined };
}

function valuesField(title, hint) {
  const lines = pairsField(title, hint, String);
  const values = ([key, all]) => [key, all.split(/\s*,\s*/).map(key === "fail" ? String : typed)];
  return {
    element: lines.element,
    value: () => Object.fromEntries(Object.entries(lines.value()).map(values)),
  };
}

export const poolField = (title, text) =>
  valuesField(title, `${text} One to a line, such as method=bayesian,min-density.`);

const FIGURES = ["contagion_loss", "loss", "defaults", "capital_shortfall"];

// Beside its `value`, a control may give `more` of the request, or say that it needs `noScenario`.
const CONTROLS = {
  STUDY({ label }, { studies, dataset }) {
    const choice = describedChoice(label, studies, Object.keys(studies)[0], dataset);
    choice.element.classList.add("wide");
    return {
      element: choice.element,
      value: () => choice.control.value,
      more: () => ({ settings: choice.settings() }),
    };
  },

  RESULT(about, context) {
    const { descriptions, score_models: models } = context.catalog;
    const scores = Object.values(descriptions.scores).map((s) => [s.name, `Score: ${s.title}`]);
    const choice = menu(about, [...FIGURES.map((name) => [name, label(name)]), ...scores], context);
    const noScenario = () => !FIGURES.includes(choice.value()) && !models[choice.value()].any_model;
    return { ...choice, noScenario };
  },

  ID({ label, text }, { dataset }) {
    const list = entries(undefined, "", undefined, { single: true });
    const control = picker(dataset, (found) => list.add(found.id, nameOf(found)));
    return {
      element: h("div.stack.tight", field(label, control, text), list.element),
      value: () => Object.keys(list.value())[0],
    };
  },

  LAYERS: (about, { dataset }) =>
    ticks(
      about,
      dataset.layerNames.map((name) => [name, label(name)]),
    ),

  SCORES: (about, { dataset, catalog }) =>
    ticks(
      about,
      [...catalog.headlines, "total_assets", "equity"]
        .filter(dataset.has)
        .map((name) => [name, label(name)]),
    ),

  SCORE(about, context) {
    const { scores, figures } = context.dataset;
    const main = context.catalog.headlines.filter((name) => scores.includes(name));
    return menu(
      about,
      [...new Set([...main, ...scores, ...figures])].map((name) => [name, label(name)]),
      context,
    );
  },

  DATASET(about, context) {
    const others = context.datasets.filter(({ name }) => name !== context.dataset.name);
    return menu(
      about,
      others.map(({ name }) => [name, name]),
      context,
    );
  },

  RUN: (about, context) =>
    menu(
      about,
      context.runs.toReversed().map((run) => [run.id, runTitle(run)]),
      context,
    ),

  FIGURE({ label, text }, { dataset }) {
    const names = [
      "cet1_ratio",
      "leverage_ratio",
      "density",
      ...dataset.figures,
      ...dataset.scores,
    ];
    const list = h(
      "datalist",
      { id: newId() },
      names.map((value) => h("option", { value })),
    );
    const control = textInput({ required: true, list: list.id });
    return { element: field(label, control, [text, list]), value: () => control.value.trim() };
  },

  DATASETS: (about, { dataset, datasets }) =>
    ticks(
      about,
      datasets.filter(({ name }) => name !== dataset.name).map(({ name }) => [name, name]),
    ),

  MODELS: (about, { catalog }) =>
    ticks(
      about,
      Object.values(catalog.descriptions.models).map((m) => [m.name, m.title]),
    ),

  GRID: ({ label, text }) =>
    valuesField(label, `${text} One to a line, such as fraction=0.01,0.02.`),

  POOL: ({ label, text }) => poolField(label, text),

  CHANGES({ label, text }, { catalog, dataset }) {
    const changes = new Set();
    const list = h("ol.changes");
    function add() {
      const kinds = catalog.descriptions.changes;
      const change = describedChoice("Kind of change", kinds, Object.keys(kinds)[0], dataset);
      const drop = () => (changes.delete(change), item.remove(), another.focus());
      const item = h("li", change.element, button("Remove this change", drop, { class: "link" }));
      changes.add(change);
      list.append(item);
      change.control.focus();
    }
    const another = button("Add a change", add);
    add();
    return {
      element: h(
        "fieldset.field.wide",
        h("legend", label),
        h("p.hint", text),
        list,
        h("div", another),
      ),
      value: () => [...changes].map((each) => ({ kind: each.control.value, ...each.settings() })),
    };
  },
};

function ticks({ label, text }, choices) {
  const boxes = choices.map(([value]) => checkbox({ value }));
  const all = h(
    "div.ticks",
    boxes.map((box, i) => ticked(choices[i][1], box)),
  );
  return {
    element: h(
      "fieldset.field.wide",
      h("legend", label),
      boxes.length ? all : h("p", "There is none to choose."),
      h("p.hint", text),
    ),
    value: () => boxes.filter((box) => box.checked).map((box) => box.value),
  };
}

export function argumentFields({ parameters }, context) {
  const isOwn = ({ metavar }) => Object.hasOwn(CONTROLS, metavar);
  const own = parameters.filter(isOwn).map((p) => ({ ...p, ...CONTROLS[p.metavar](p, context) }));
  const [usual, rare] = [false, true].map((rare) =>
    own.filter((each) => each.rare === rare).map((each) => each.element),
  );
  const plain = parameterFields(
    parameters.filter((each) => !isOwn(each)),
    context.dataset,
    rare,
  );
  return {
    element: h("div.stack", usual.length > 0 && h("div.fields", usual), plain.element),
    noScenario: () => own.some((each) => each.noScenario?.()),
    value: () =>
      Object.assign(
        plain.value(),
        ...own.map((each) => ({ [each.name]: each.value(), ...each.more?.() })),
      ),
  };
}
