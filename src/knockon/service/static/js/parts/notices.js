// Waiting, errors, notes and empty states.

import { Refusal } from "../api.js";
import { document } from "../browser.js";
import { fill, h } from "../dom.js";
import { counted } from "../format.js";
import { fieldOf, placeOf, withFields } from "../wording.js";

export const waiting = () => h("p.waiting", { role: "status" }, "Loading…");

/** The service marks commands and names with backticks. Those among `options` are fields here. */
export const sentence = (text, options = []) =>
  options
    .reduce((said, name) => said.replaceAll(`\`${name}\``, fieldOf(name)), text)
    .split(/`([^`]+)`/)
    .map((part, i) => (i % 2 ? (placeOf(part) ?? h("code", part)) : withFields(part)));

export const warning = (...content) => h("div.notice.warning", content);

export const bullets = (notes) =>
  h(
    "ul.notes",
    notes.map((note) => h("li", sentence(note))),
  );

const isAssumption = (note) => note.startsWith("Assumed: ");
/** The service opens its gravest notes with words in capitals. */
const isGrave = (note) => /^[A-Z]{2,} [A-Z]{2,}\b/.test(note);

/** The gravest first, and assumptions last. */
export const byWeight = (notes) =>
  notes.toSorted((a, b) => isGrave(b) - isGrave(a) || isAssumption(a) - isAssumption(b));

/** What must be read with an answer: the grave notes, or with `all` every one but assumptions. */
export function cautions(notes, { all = false } = {}) {
  const shown = byWeight(notes).filter((note) => (all ? !isAssumption(note) : isGrave(note)));
  const title = "Before relying on these figures";
  const about = { role: "region", "aria-label": title };
  return shown.length > 0 && h("div.notice.warning", about, h("strong", title), bullets(shown));
}

export const empty = (title, text, ...actions) =>
  h("div.empty", h("h2", title), h("p", text), actions.length > 0 && h("div.actions", actions));

export function failure(error) {
  if (error instanceof Error && !(error instanceof Refusal)) console.error(error);
  const problems = error.problems ?? [];
  // The message of a refused file lists its problems again after the first line.
  const message = problems.length ? error.message.split("\n")[0] : error.message;
  return h(
    "div.notice.error",
    { role: "alert" },
    h("p", sentence(message, error.options)),
    problems.length > 0 && problemTable(problems, error.options),
  );
}

function problemTable(problems, options) {
  const row = ({ source, row, column, cause }) =>
    h(
      "tr",
      [source, row, column, sentence(cause, options)].map((cell) => h("td", cell)),
    );
  const headings = ["Source", "Row", "Column", "Problem"];
  return h(
    "div.scroller.bounded",
    { tabindex: 0, role: "group", "aria-label": counted(problems.length, "problem") },
    h(
      "table",
      h(
        "thead",
        h(
          "tr",
          headings.map((heading) => h("th", { scope: "col" }, heading)),
        ),
      ),
      h("tbody", problems.map(row)),
    ),
  );
}

const turns = new WeakMap();

/** Fill `element` with what `produce` gives, or with its error. Only the latest call counts. */
export async function loadInto(element, produce) {
  const turn = {};
  turns.set(element, turn);
  element.setAttribute("aria-busy", "true");
  if (!element.hasChildNodes()) fill(element, waiting());
  const isLatest = () => turns.get(element) === turn;
  const content = await produce(isLatest).catch(failure);
  if (isLatest()) fill(element, content).removeAttribute("aria-busy");
}

export function later(produce) {
  const element = h("div.stack");
  loadInto(element, produce);
  return element;
}

const messages = document.getElementById("messages");
let forNextView = [];

function dismissible(notice) {
  const onclick = () => notice.remove();
  notice.prepend(h("button.link.dismiss", { type: "button", onclick }, "Dismiss"));
  return notice;
}

export function announce(notice) {
  messages.append(dismissible(notice));
  notice.scrollIntoView({ block: "nearest" });
}

/** For the outcome of work that leads to another view. */
export const announceNext = (notice) => forNextView.push(dismissible(notice));

export function turnMessages() {
  fill(messages, forNextView);
  forNextView = [];
}
