// The top of every page: the dataset, its views, and what its figures rest on.

import { h } from "./dom.js";
import { counted, day, percent } from "./format.js";
import { address, go, latest } from "./routes.js";
import { forget } from "./session.js";

const TABS = [
  ["Overview", "overview"],
  ["Network", "network"],
  ["Rankings", "rankings", "institution"],
  ["Stress tests", "stress", "run"],
  ["Compare", "compare"],
  ["Analyses", "analyses", "findings"],
  ["Query", "query"],
];

export function masthead({ me, dataset, datasets, view }) {
  const signOut = () => (forget(), location.reload());
  return [
    h(
      "div.topbar",
      h(
        "a.brand",
        { href: "#datasets" },
        h("img", { src: "/static/icon.svg", alt: "" }),
        "knockon",
      ),
      dataset && [h("a.crumb", { href: "#datasets" }, "Datasets"), switcher(dataset, datasets)],
      me && !dataset && h("a", { href: "#datasets" }, "Datasets"),
      me &&
        h(
          "div.account",
          h("a", { href: "#analyses" }, "Studies"),
          h("a", { href: "#jobs" }, "Jobs"),
          h("span", me.name && `${me.name}: `, me.role === "writer" ? "Writer" : "Read only"),
          h("button.link", { type: "button", onclick: signOut }, "Sign out"),
        ),
    ),
    dataset && h("div.subbar", tabs(dataset, view), basis(dataset)),
  ];
}

function switcher(dataset, datasets) {
  const onchange = (event) => go(address("overview", { dataset: event.target.value }));
  return h(
    "select",
    { "aria-label": "Dataset", onchange },
    datasets.map(({ name }) => h("option", { value: name, selected: name === dataset.name }, name)),
  );
}

function tabs(dataset, view) {
  const tab = ([title, ...views]) =>
    h(
      "a",
      { href: latest(dataset.address(views[0])), "aria-current": views.includes(view) && "page" },
      title,
    );
  return h("nav", { "aria-label": "Views" }, TABS.map(tab));
}

function basis({ as_of, money, estimated, contracts, assumptions, address }) {
  const href = address("overview");
  const share = estimated.amount / contracts.amount;
  const all = estimated.count === contracts.count;
  return h(
    "div.basis",
    h("span", as_of ? day(as_of) : "Date not stated"),
    h("span", `Amounts: ${money.label}`),
    estimated.count > 0 &&
      h(
        "a.badge.estimate",
        { href },
        `${all ? "All" : `${percent(share)} of`} exposures estimated`,
      ),
    assumptions.length > 0 &&
      h("a.badge.estimate", { href }, counted(assumptions.length, "assumption")),
  );
}
