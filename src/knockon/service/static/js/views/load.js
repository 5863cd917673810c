// The form that loads returns as a dataset.

import { allRecords, get, post, Refusal } from "../api.js";
import { debounced, h } from "../dom.js";
import { counted } from "../format.js";
import { dropzone } from "../parts/dropzone.js";
import { checkbox, field, form, pairsField, select, textInput, ticked } from "../parts/fields.js";
import { conclude, follow } from "../parts/jobs.js";
import { more } from "../parts/panels.js";
import { address } from "../routes.js";
import { optionLabel } from "../wording.js";

const DIRECTIONS = ["lender-to-borrower", "borrower-to-lender"];
const UNITS = ["one", "thousand", "million", "billion"];

export function loadForm(formats, limit, datasets) {
  const name = textInput({
    required: true,
    oninput: () => ((named = true), offerReplace(), lookSoon()),
  });
  let named = false;
  const zone = dropzone(limit, (paths) => {
    if (!named && paths[0]?.includes("/"))
      name.value = paths[0].split("/")[0].replace(/[^\w.-]+/g, "-");
    offerReplace();
    lookSoon();
  });

  const [replace, consolidate, replaceText] = [checkbox(), checkbox(), h("span")];
  const series = checkbox({ onchange: () => offerReplace() });
  const replaceRow = h("div.notice.warning", { hidden: true }, ticked(replaceText, replace));
  let offered = "";
  /** The tick is an answer to the words beside it, so it goes only when they change. */
  function offerReplace() {
    const wanted = name.value.trim();
    const old = datasets.filter((each) => (series.checked ? each.series : each.name) === wanted);
    const runs = counted(
      old.reduce((sum, each) => sum + each.runs, 0),
      "run",
    );
    const words = series.checked
      ? `Replace the dates of ${wanted} that these files have, and delete their runs. The series has ${runs}`
      : `Replace ${wanted}, and delete its ${runs}`;
    const text = old.length ? words : "";
    replaceRow.hidden = !text;
    if (text !== offered) replace.checked = false;
    offered = replaceText.textContent = text;
  }
  // Runs and datasets may have been added since the page was drawn.
  const lookAgain = async () => ((datasets = await allRecords("/datasets")), offerReplace());
  const lookSoon = debounced(() => lookAgain().catch(() => {}));

  const choice = (first, values) => select([["", first], ...values.map((value) => [value, value])]);
  const stated = {
    as_of: h("input", { type: "date" }),
    currency: textInput({ placeholder: "As in the files", maxlength: 3 }),
    unit: choice("As in the files", UNITS),
    format: choice("Recognise it", formats),
    encoding: textInput({ placeholder: "Recognise it" }),
    decimal: choice("Recognise it", ["point", "comma"]),
    direction: choice("Not needed", DIRECTIONS),
  };
  const gleif = textInput({ placeholder: "None" });
  const rows = rowFields();
  const fx = lines("fx", "USD=0.85 in the dataset's currency");
  const rates = textInput({ placeholder: "None" });
  const option = (key, hint) => field(optionLabel(key), stated[key], hint);

  async function submit(origin) {
    await lookAgain();
    // A series can gain dates without losing any.
    if (offered && !replace.checked && !series.checked)
      throw new Refusal(`Choose another name, or tick “${offered}”.`);
    const dataset = name.value.trim();
    const options = { replace: replace.checked, consolidate: consolidate.checked };
    options.series = series.checked;
    for (const [key, input] of Object.entries(stated))
      options[key] = input.value.trim() || undefined;
    if (rates.value.trim() && fx.pairs().length)
      throw new Refusal("Give exchange rates as lines or as a file, not both.");
    Object.assign(options, rows.value(), { fx: rates.value.trim() || fx.value() });
    options.gleif = gleif.value.split(",").flatMap((file) => file.trim() || []);
    const body = new FormData();
    body.append("name", dataset);
    body.append("options", JSON.stringify(options));
    await zone.addTo(body);
    const job = await follow(`Loading ${dataset}`, post("/datasets", body));
    if (series.checked) {
      const dates = `${counted(job.result.datasets.length, "date")} as the series ${dataset}`;
      const text = `Loaded ${dates}. Check each one's reconciliation, and follow them under “Trend” in Analyses.`;
      return conclude(origin, text, job.notes, "#datasets");
    }
    const text = `Loaded ${dataset}. Check the reconciliation against your returns.`;
    // The overview lists the assumptions and the stored warnings in their own places.
    const { warnings } = await get(`/datasets/${encodeURIComponent(dataset)}`);
    const notes = job.notes.filter((n) => !n.startsWith("Assumed: ") && !warnings.includes(n));
    conclude(origin, text, notes, address("overview", { dataset }));
  }

  return form(
    "Load",
    submit,
    zone.element,
    h(
      "div.fields",
      field("Dataset name", name, "Such as eu-2025q2."),
      option("as_of", "Only if the files do not give it."),
      option("currency"),
      option("unit"),
    ),
    ticked("Load every date in the files, as a series of datasets called NAME-DATE", series),
    replaceRow,
    more(
      "How to read the files",
      h(
        "div.fields",
        option("format"),
        option("encoding"),
        option("decimal"),
        option("direction", "Of a matrix or an edge list."),
        field(
          optionLabel("gleif"),
          gleif,
          "Their names among the files above, with commas between.",
        ),
        field("File of exchange rates", rates, "Its name among the files above."),
      ),
      h("div.fields", rows.elements, fx.element),
      ticked(optionLabel("consolidate"), consolidate),
    ),
  );
}

const lines = (key, example, convert) =>
  pairsField(optionLabel(key), `One to a line, such as ${example}.`, convert);

/** How to read a file's columns and rows, for a load or an amendment. */
export function rowFields() {
  const columns = lines("columns", "lender=Creditor", String);
  const codes = lines("values", "type:Fund=investment_fund", String);
  const kept = lines("keep", "scenario=adverse", String);
  const settings = lines("settings", "equity=cet1");
  function value() {
    const keep = Object.create(null);
    for (const [column, wanted] of kept.pairs()) (keep[column] ??= []).push(wanted);
    const values = codesByColumn(codes.pairs());
    return { columns: columns.value(), values, keep, settings: settings.value() };
  }
  return { elements: [columns, codes, kept, settings].map((each) => each.element), value };
}

function codesByColumn(pairs) {
  const found = Object.create(null);
  for (const [place, ours] of pairs) {
    const [, column, yours] = place.match(/^([^:]+):(.*)$/) ?? [];
    const title = optionLabel("values");
    if (!column) throw new Refusal(`${title}: write "${place}=${ours}" as column:yours=ours.`);
    const codes = (found[column] ??= Object.create(null));
    if ((codes[yours] ??= ours) !== ours) throw new Refusal(`${title}: ${place} is given twice.`);
  }
  return found;
}
