// One stress run: what happened, to whom, and how to repeat it.

import { allRecords, get, records, Refusal, remove } from "../api.js";
import { fill, h } from "../dom.js";
import { moment, percent, whole } from "../format.js";
import { barChart } from "../parts/charts.js";
import { form } from "../parts/fields.js";
import { conclude, follow } from "../parts/jobs.js";
import { bullets, byWeight, cautions, later, warning } from "../parts/notices.js";
import {
  button,
  card,
  facts,
  figures,
  folded,
  heading,
  institutionLink,
  more,
  reportButtons,
} from "../parts/panels.js";
import { legend } from "../parts/plot.js";
import { held, served, table } from "../parts/table.js";
import {
  hasCascade,
  runInWords,
  runTitle,
  settingsOf,
  valueInWords,
  wasInsolvent,
} from "../scenario.js";
import { label, nameOf } from "../wording.js";
import { answerPanel, capitalStatus, totalsPanel } from "./capital.js";
import { cascadePanel } from "./cascade.js";
import { pricesPanel, salesPanel } from "./prices.js";
import { whyDialog } from "./why.js";

const SAID = /^(WITH NO SHOCK|NOT CONVERGED)/;

export async function runView({ dataset, parameters, writer }) {
  const runs = await dataset.runs();
  const listed = runs.find((each) => each.id === parameters.get("run"));
  if (!listed) throw new Refusal(`${dataset.name} has no run ${parameters.get("run")}.`);
  const path = dataset.runPath(listed.id);
  const run = { ...listed, ...(await get(path)), path };
  const comparable = hasCascade(run) && runs.filter(hasCascade).length > 1;
  const again = dataset.address("analyses", { kind: "rerun", run: run.id });
  const top = [
    heading(
      runTitle(run),
      runInWords(run),
      comparable && h("a.button", { href: dataset.address("compare", { b: run.id }) }, "Compare"),
      writer && run.converged && h("a.button", { href: again }, "Repeat"),
      run.converged && reportButtons(dataset, () => run.id),
    ),
    !run.converged &&
      warning(
        h("strong", "This run did not converge. "),
        "Losses were still growing when it stopped.",
      ),
    run.notice &&
      warning(
        h("strong", run.notice),
        run.current ? "" : " Its results stand, but any links drawn are today's.",
      ),
  ];
  // The answer and the heading already say these two.
  const caution = cautions(run.notes.filter((note) => !SAID.test(note) || !run.sentences.length));
  const end = [basis(run), writer && deletion(dataset, run)];
  if (!hasCascade(run)) return [top, run.converged && [caution, distribution(dataset, run)], end];

  const count = run.totals.defaults;
  const defaults = await allRecords(`${path}/institutions`, { sort: "default_round" }, count);
  const why = whyDialog(dataset, run, defaults, parameters.get("why"));
  const markets = [pricesPanel(dataset, run), salesPanel(dataset, run)];
  const lends = !run.description.needs.includes("holdings");
  return [
    top,
    answerPanel(dataset, run, caution),
    headlines(dataset, run, defaults),
    // Where nothing else carries losses, the markets are the story.
    !lends && markets,
    cascadePanel(dataset, run, defaults, why.open),
    h("div.columns", channels(dataset, run), largestLosses(dataset, run)),
    lends && markets,
    totalsPanel(dataset, run),
    outcomes(dataset, run, why.open),
    end,
    why.element,
  ];
}

function distribution(dataset, run) {
  const lead = "This run has many outcomes, and so no one cascade.";
  const columns = {};
  for (const key of Object.keys(run.parameters.grid?.[0] ?? {})) columns[key] = { kind: "number" };
  const summary = table(held(run.summary), {
    title: "Summary",
    dataset,
    columns,
    byRow: "measure",
  });
  return [
    card("Summary", `${lead} Amounts: ${dataset.money.label}.`, summary),
    outcomes(dataset, run),
  ];
}

function headlines({ money }, { totals, rounds, parameters }, defaults) {
  const insolvent = defaults.filter((row) => row.default_round === 0 && wasInsolvent(row)).length;
  const later = defaults.filter((row) => row.default_round > 0).length;
  const parts = [
    insolvent > 0 && `${whole(insolvent)} insolvent before`,
    `${whole(defaults.length - insolvent - later)} at the shock`,
    `${whole(later)} after it`,
  ];
  const last = defaults.at(-1)?.default_round;
  return figures(
    ["Defaults", whole(totals.defaults), defaults.length > 0 && parts.filter(Boolean).join(", ")],
    [
      "Loss from the shock",
      money.text(totals.shock_loss),
      parameters.shock.fail && "A failure loses all its external assets",
    ],
    [
      "Loss from contagion",
      money.text(totals.contagion_loss),
      totals.shock_loss > 0 &&
        totals.contagion_loss >= 0 &&
        `${percent(totals.contagion_loss / totals.shock_loss)} on top of the shock`,
    ],
    [
      "Rounds of contagion",
      whole(rounds),
      last != null && `The last default is in round ${whole(last)}`,
    ],
  );
}

function channels({ money }, run) {
  const items = records(run.channels).map(({ amount }, i) => ({
    name: run.channel_labels[i],
    value: amount,
  }));
  const title = "Losses by channel";
  if (!items.length) return card(title, "Nothing was lost.");
  return card(
    title,
    "Equity can fall below zero, so a defaulter's shortfall counts again at its lenders.",
    barChart(title, items, { money, inFull: true }),
  );
}

function largestLosses(dataset, run) {
  const title = "Largest losses from contagion";
  return card(
    title,
    null,
    later(async () => {
      const page = await get(`${run.path}/institutions`, {
        sort: "contagion_loss",
        descending: true,
        limit: 6,
      });
      const items = records(page)
        .filter((row) => row.contagion_loss > 0)
        .map((row) => ({
          name: nameOf(row),
          value: row.contagion_loss,
          tone: row.defaulted ? "red" : "blue",
        }));
      if (!items.length) return h("p.nothing", "No loss was passed on.");
      const key = legend(["Defaults", "square", "red"], ["Survives", "square", "blue"]);
      return [barChart(title, items, { money: dataset.money }), key];
    }),
  );
}

function outcomes(dataset, run, explain) {
  const outcome = (round, row) => {
    if (!row.defaulted) return "Survives";
    const text = `Defaults in round ${whole(round)}`;
    return button(text, () => explain(row.id), { class: "link alarm", title: "See why" });
  };
  const { results, causes } = run.description;
  const columns = {
    ...Object.fromEntries(Object.entries(results).map(([name, c]) => [name, { title: c.label }])),
    default_cause: { title: results.default_cause.label, cell: (name) => causes[name] ?? name },
    capital_status: { title: label("capital_status"), cell: capitalStatus },
    defaulted: false,
    id: false,
    name: { title: "Institution", cell: (name, row) => institutionLink(dataset, row.id, name) },
    default_round: { title: "Outcome", cell: outcome, numeric: false },
  };
  const only = [
    "name",
    "country",
    "default_round",
    "equity_before",
    "shock_loss",
    "contagion_loss",
    "equity_after",
  ];
  const likeliest = "draws" in run.parameters ? "default_probability" : "default_frequency";
  const options = {
    title: "Outcomes",
    dataset,
    columns,
    size: 10,
    ...(explain ? { only, sort: "default_round" } : { sort: likeliest, descending: true }),
  };
  const lead = explain && "Choose a default to see why. The downloads have every column.";
  const source = served(`${run.path}/institutions`);
  const every = { ...options, title: "Every result", only: ["name", ...Object.keys(results)] };
  const rest = explain && more("Every result of the model");
  const list = () => fill(rest.lastChild, table(source, every));
  rest?.addEventListener("toggle", list, { once: true });
  return card("Outcome for each institution", lead, table(source, options), rest);
}

function deletion(dataset, run) {
  async function submit(origin) {
    const job = await follow(`Deleting run ${run.number}`, remove(run.path));
    conclude(origin, `Deleted the run ${run.id}.`, job.notes, dataset.address("stress"));
  }
  const hint = "Its results go with it, and later runs are numbered anew. This cannot be undone.";
  const confirm = form("Delete", submit, h("p.hint", hint));
  confirm.classList.add("destructive");
  return folded("Delete this run", false, confirm);
}

function basis(run) {
  const settings = settingsOf(run).map(([name, value]) => [name, valueInWords(value)]);
  return h(
    "div.columns",
    card(
      "Assumptions and notes",
      run.notes.length ? null : "None was recorded.",
      run.notes.length > 0 && h("div.assumed", bullets(byWeight(run.notes))),
    ),
    card(
      "To repeat this run",
      null,
      facts([
        ["Model", run.model],
        ...settings,
        ["Seed", String(run.seed)],
        ["Run", run.id],
        ["When", moment(run.created)],
        run.by && ["By", run.by],
        ["Version", `knockon ${run.version}`],
      ]),
      more(
        "Every parameter, as stored",
        h("pre", { tabindex: 0 }, JSON.stringify(run.parameters, null, 2)),
      ),
    ),
  );
}
