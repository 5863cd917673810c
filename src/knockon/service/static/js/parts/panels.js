// The pieces that views are laid out with.

import { download } from "../api.js";
import { h } from "../dom.js";
import { announce, failure } from "./notices.js";

export const heading = (title, lead, ...actions) =>
  h("div.heading", h("div", h("h1", title), lead && h("p.lead", lead)), h("div.actions", actions));

export const card = (title, lead, ...content) =>
  h(
    "section.card",
    { "aria-label": title },
    h("header", h("h2", title), lead && h("p.hint", lead)),
    content,
  );

/** A card that opens on request. */
export const folded = (title, open, ...content) =>
  h("details.card", { open }, h("summary", h("h2", title)), h("div.stack", content));

export const more = (title, ...content) =>
  h("details.more", h("summary", title), h("div.stack", content));

/** Headline figures: [name, value, remark] for each. */
export const figures = (...items) =>
  h(
    "dl.figures",
    items
      .filter(Boolean)
      .map(([name, value, remark]) =>
        h("div", h("dt", name), h("dd.value", value), remark && h("dd.hint", remark)),
      ),
  );

/** [name, value] for each. */
export const facts = (items) =>
  h(
    "dl.facts",
    items.filter(Boolean).map(([name, value]) => h("div", h("dt", name), h("dd", value))),
  );

export const estimate = (text = "estimated") => h("span.badge.estimate", text);

export const institutionLink = (dataset, id, name) =>
  h("a", { href: dataset.address("institution", { id }), title: `ID ${id}` }, name ?? id);

export const button = (text, onclick, attributes = {}) =>
  h("button", { type: "button", onclick, ...attributes }, text);

/** `request` gives the arguments of `download` at the time of the click. */
export function downloadButton(text, request, attributes = {}) {
  const element = button(text, save, attributes);
  async function save() {
    if (element.ariaBusy) return;
    element.ariaBusy = "true";
    await Promise.resolve(request())
      .then((call) => download(...call))
      .catch((error) => announce(failure(error)));
    element.ariaBusy = null;
  }
  return element;
}

/** `request` gives the route, its parameters, and then the words of the file's name. */
export const documentButtons = (request) =>
  Object.entries({ html: "Report", xlsx: "Excel workbook" }).map(([format, text]) =>
    downloadButton(text, () => {
      const [path, parameters, ...words] = request();
      return [path, { ...parameters, format }, `${words.filter(Boolean).join("-")}.${format}`];
    }),
  );

/** `chosen` gives the id of the run to report on, if there is one. */
export const reportButtons = ({ path, name }, chosen) =>
  documentButtons(() => [`${path}/report`, { run: chosen() }, name, chosen() ?? "report"]);
