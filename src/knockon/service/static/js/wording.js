// What the page calls things, and which columns are amounts or shares. The service says.

let catalog = {
  analyses: {},
  descriptions: {},
  columns: {},
  units: [],
  spellings: {},
  flags: {},
  headlines: [],
};
export const learn = (served) => (catalog = served);

const entry = (table, name) => (Object.hasOwn(table, name) ? table[name] : undefined);

/** A name that nothing declares is spelt out: "debtrank_mean" reads "DebtRank mean". */
export function spelt(name) {
  const words = name.split(/[_-]/).map((word) => entry(catalog.spellings, word) ?? word);
  const text = words.join(" ");
  return text.charAt(0).toUpperCase() + text.slice(1);
}

export const label = (name) =>
  name == null ? "Not stated" : (entry(catalog.columns, name)?.label ?? spelt(name));
export const meaning = (name) => entry(catalog.columns, name)?.meaning;

export const unitOf = (name) =>
  entry(catalog.columns, name)?.unit ??
  catalog.units.find(([, pattern]) => new RegExp(pattern).test(name))?.[0];
export const isAmount = (name) => unitOf(name) === "amount";
/** Any unit but money and per cent, in words. */
export const unitInWords = (name, unit = unitOf(name)) =>
  ({ basis_points: "basis points", years: "years" })[unit];
/** A main score keeps its digits: in per cent, most would read alike. */
export const isShare = (name) => unitOf(name) === "share" && !catalog.headlines.includes(name);

/** The main scores, in the order in which the rankings offer them. */
export const mainScores = () => catalog.headlines;

/** Whether a model gives this column, so that it is a run's outcome and no score. */
export const isOutcome = (name) =>
  Object.values(catalog.descriptions.models).some(({ results }) => Object.hasOwn(results, name));

export const optionLabel = (name) =>
  Object.values(catalog.flags).find((option) => option.name === name)?.label ?? spelt(name);

/** Advice names an option, and the page has a field for it. A setting's own name follows. */
export const fieldOf = (name) => (name === "settings" ? "the setting" : `“${optionLabel(name)}”`);

/** Notes are stored with options as the command line has them, such as --as-of. */
export const withFields = (text) =>
  text
    .replace(/(?<![^\s(])--[a-z][a-z-]*/g, (flag) =>
      Object.hasOwn(catalog.flags, flag) ? fieldOf(catalog.flags[flag].name) : flag,
    )
    .replace(/(?<=^|\. )the setting/g, "The setting");

const PLACES = {
  reconstruct: "“Estimate the network” in the Overview",
  centrality: "“Compute a score” in Rankings",
  score: "“Compute a score” in Rankings",
  stress: "a test in Stress tests",
  models: "the menu",
  datasets: "Datasets",
  load: "“Load returns” in Datasets",
  study: "Studies",
  amend: "“Amend this dataset” in the Overview",
  runs: "Stress tests",
};

/** Where on the page to do what a command does, if the page can. */
export function placeOf(command) {
  const [, name, rest] = command.match(/^knockon ([a-z-]+)(.*)$/s) ?? [];
  const analysis = name && entry(catalog.analyses, name);
  const place = name && (entry(PLACES, name) ?? (analysis && `“${analysis.title}” in Analyses`));
  const [, method] = rest?.match(/--method (\S+)/) ?? [];
  return place && (method ? `${place}, with the method ${method}` : place);
}

export const analysisTitle = (name) => entry(catalog.analyses, name)?.title;

const regions = new Intl.DisplayNames("en-GB", { type: "region" });
export const country = (code) => (/^[A-Z]{2}$/.test(code) ? regions.of(code) : code);

export const nameOf = (institution) => institution.name ?? institution.id;
