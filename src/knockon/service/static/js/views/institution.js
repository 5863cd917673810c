// One institution: its figures, scores and contracts.

import { allRecords, get } from "../api.js";
import { h } from "../dom.js";
import { counted, number, percent } from "../format.js";
import { barChart } from "../parts/charts.js";
import { later } from "../parts/notices.js";
import {
  card,
  estimate,
  facts,
  figures,
  folded,
  heading,
  institutionLink,
} from "../parts/panels.js";
import { picker } from "../parts/picker.js";
import { legend } from "../parts/plot.js";
import { served, table } from "../parts/table.js";
import { go } from "../routes.js";
import { valueInWords } from "../scenario.js";
import {
  country,
  isAmount,
  isShare,
  label,
  mainScores,
  meaning,
  nameOf,
  unitInWords,
} from "../wording.js";

const CHARTED = 10;
const SIDES = { lent: "Lent to", borrowed: "Borrowed from", holds: "Holds" };

export async function institutionView({ dataset, parameters, writer }) {
  const id = parameters.get("id");
  const found = await get(`${dataset.path}/institution`, { id });
  const written = (name) => [
    valueOf(name, found[name], dataset.money),
    found[`${name}_assumed`] && [" ", estimate("assumed")],
  ];
  const present = (names) => names.filter((name) => found[name] != null);
  const open = (other) => go(dataset.address("institution", { id: other.id }));
  const identity = [label(found.type), found.country && country(found.country), `ID ${id}`];
  const headline = present(["total_assets", "equity", ...mainScores()]).slice(0, 4);
  const rest = present(Object.keys(found)).filter(
    (name) => !/^(id|name|dataset)$|_assumed$/.test(name),
  );
  const listing = (title, names, note) =>
    names.length > 0 &&
    folded(
      title,
      false,
      note,
      h("div.wide-facts", facts(names.sort().map((name) => [label(name), written(name)]))),
    );
  const assumed =
    dataset.assumptions.length > 0 &&
    h(
      "p.hint",
      "Some follow from the dataset's ",
      h("a", { href: dataset.address("overview") }, "assumptions"),
      ".",
    );
  return [
    heading(
      nameOf(found),
      identity.filter(Boolean).join(" · "),
      picker(dataset, open, {
        "aria-label": "Open another institution",
        placeholder: "Open another",
      }),
      writer &&
        h("a.button", { href: dataset.address("stress", { fail: id }) }, "Test its failure"),
    ),
    headline.length > 0 &&
      figures(
        ...headline.map((name) => [
          label(name),
          valueOf(name, found[name], dataset.money),
          found[`${name}_assumed`]
            ? estimate("assumed")
            : dataset.scores.includes(name) && meaning(name),
        ]),
      ),
    found.run_id && latestRun(dataset, found),
    later(() => counterparties(dataset, id, open)),
    contracts(dataset, id),
    listing(
      "All loaded figures",
      rest.filter((name) => !dataset.results.includes(name)),
      assumed,
    ),
    listing(
      "All scores and results",
      rest.filter((name) => dataset.results.includes(name)),
    ),
  ];
}

function valueOf(name, value, money) {
  if (typeof value !== "number") return valueInWords(value);
  if (isAmount(name)) return money.text(value);
  return isShare(name) ? percent(value) : `${number(value)} ${unitInWords(name) ?? ""}`.trim();
}

function latestRun(dataset, found) {
  const href = dataset.address("run", {
    run: found.run_id,
    why: found.defaulted ? found.id : null,
  });
  const short =
    {
      in_buffers: " within its buffers",
      below_minimum: " below its minimum",
      insolvent: " insolvent",
    }[found.capital_status] ?? "";
  const outcome = found.defaulted ? `defaults in round ${found.default_round}` : `survives${short}`;
  return h(
    found.defaulted ? "p.notice.error" : "p.notice",
    `In the latest stress test it ${outcome}, with a loss of ${dataset.money.text(found.loss)}. `,
    h("a", { href }, found.defaulted ? "See why" : "See the run"),
  );
}

async function counterparties(dataset, id, open) {
  if (!dataset.contracts.count) return null;
  const all = await allRecords(`${dataset.path}/contracts`, { id });
  const side = (name, title, noun) => {
    const totals = new Map();
    for (const contract of all.filter((each) => each.side === name)) {
      const { counterparty: other } = contract;
      if (!totals.has(other))
        totals.set(other, { id: other, name: contract.name ?? other, value: 0, tone: "blue" });
      totals.get(other).value += contract.amount;
      if (contract.estimated) totals.get(other).tone = "gold";
    }
    const items = [...totals.values()].sort((a, b) => b.value - a.value);
    if (!items.length) return card(title, `It has no ${noun}s in this dataset.`);
    const sum = dataset.money.text(items.reduce((total, item) => total + item.value, 0));
    const top = items.slice(0, CHARTED);
    const uses = (tone) => top.some((item) => item.tone === tone);
    return card(
      title,
      `${sum}, with ${counted(items.length, noun)}.${items.length > CHARTED ? ` The ${CHARTED} largest:` : ""}`,
      barChart(title, top, { money: dataset.money, onPick: open }),
      legend(
        uses("blue") && ["Reported", "square", "blue"],
        uses("gold") && ["Estimated, wholly or in part", "square", "gold"],
      ),
    );
  };
  return h(
    "div.columns",
    side("lent", "Lending", "borrower"),
    side("borrowed", "Funding", "lender"),
  );
}

function contracts(dataset, id) {
  const columns = {
    side: { cell: (side) => SIDES[side] },
    counterparty: {
      cell: (other, row) =>
        row.side === "holds" ? other : institutionLink(dataset, other, row.name),
    },
    name: false,
    type: { title: "Layer", cell: (type) => type && label(type) },
    amount_in_currency: { unit: "in its own currency" },
    collateral_in_currency: { unit: "in its own currency" },
  };
  const options = {
    title: "Contracts",
    dataset,
    columns,
    sort: "amount",
    descending: true,
    size: 10,
  };
  const source = served(`${dataset.path}/contracts`, { id });
  return card(
    "Contracts",
    null,
    table(source, { ...options, nothing: "It has no contracts or holdings." }),
  );
}
