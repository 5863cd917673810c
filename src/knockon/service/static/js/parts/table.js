// A table that sorts, searches, pages and downloads, and always says how much it shows.

import { everyRow, get, records } from "../api.js";
import { document } from "../browser.js";
import { debounced, fill, h } from "../dom.js";
import { alike, counted, MISSING, number, percent, whole } from "../format.js";
import { isShare, label, unitInWords, unitOf } from "../wording.js";
import { bullets, failure, waiting } from "./notices.js";
import { button, downloadButton, estimate } from "./panels.js";
import { folded, matcher } from "./search.js";

/** Rows that the service pages. */
export const served = (path, parameters = {}) => ({
  page: (view) => get(path, { ...parameters, ...view }),
  file: (view, filename) => [path, { ...parameters, ...view }, filename],
});

/** Rows that are already here, as a table from the service or as objects. */
export function held(given) {
  const { columns, rows, notes = [], total } = Array.isArray(given) ? tableOf(given) : given;
  const cut =
    total > rows.length ? [`Only the first ${whole(rows.length)} of ${whole(total)}.`] : [];
  return {
    page({ offset, limit, sort, descending }) {
      const [found, at] = [[...rows], columns.indexOf(sort)];
      if (at >= 0) found.sort((a, b) => compare(a[at], b[at], descending ? -1 : 1));
      const page = found.slice(offset, offset + limit);
      const about = { total: found.length, notes: [...notes, ...cut] };
      return Promise.resolve({ columns, rows: page, ...about });
    },
  };
}

/** A search is made here, since only the page knows how each cell reads. */
function searcher(source, options) {
  let fetched = {};
  return async ({ sort, descending, search }) => {
    const order = JSON.stringify([sort, descending]);
    if (fetched.order !== order)
      fetched = { order, all: await everyRow((at) => source.page({ ...at, sort, descending })) };
    const { all } = fetched;
    if (!search) return all;
    const [index, matches] = [(fetched.index ??= indexOf(all, options)), matcher(search)];
    const rows = all.rows.filter((_, i) => matches(index[i]));
    return { ...all, rows, total: rows.length };
  };
}

function indexOf(all, options) {
  const rows = records(all);
  const shown = shownColumns(all.columns, rows, options);
  return rows.map((row) => {
    const stored = [row.id, row.name, ...shown.map(({ name }) => row[name])];
    const cells = shown.map(({ name, cell }) => [cell(row[name], row)].flat(Infinity));
    const read = cells.map((parts) =>
      parts.map((part) => part?.textContent ?? (part || "")).join(""),
    );
    return {
      texts: [...stored.filter((value) => value != null).map(textOf), ...read].map(folded),
      numbers: stored.filter((value) => typeof value === "number"),
    };
  });
}

const tableOf = (objects) => ({
  columns: Object.keys(objects[0] ?? {}),
  rows: objects.map(Object.values),
});

const textOf = (value) => (typeof value === "object" ? JSON.stringify(value) : String(value));

function compare(a, b, direction) {
  if (a == null || b == null) return (a == null) - (b == null);
  return direction * (typeof a === "number" ? a - b : textOf(a).localeCompare(textOf(b)));
}

/**
 * `title` names the table and its downloads. `columns` adjusts them by name: false hides one, and
 * an object may give its `title`, `unit`, `cell(value, row)` or `sortable`. `only` lists those to
 * show, and `numbered` counts the rows. `raw` leaves a query's own columns as they are.
 * An object's `kind` is the column's unit, and a function tells from a row whether to show it.
 * `byRow` is a column that names a figure, whose unit holds for its row. With `everyColumn`, a
 * download is as the service gave it, not as on screen. `onPage(rows, view)` follows every change.
 */
export function table(source, options) {
  const { title, size = 15, sort, descending = false, nothing = "There are no rows." } = options;
  const view = { offset: 0, limit: size, sort, descending, search: "" };
  const body = h("div", waiting());
  const status = h("span.hint", { role: "status" });
  const turn = (pages) => () => show({ offset: view.offset + pages * size });
  const [back, next] = [button("Previous", turn(-1)), button("Next", turn(1))];
  const pager = h("div.actions", { hidden: true }, back, next);
  const search = h("input", {
    type: "search",
    placeholder: "Search",
    "aria-label": `Search ${title}`,
  });
  const tools = h("div.table-tools", { hidden: true }, search);
  const matching = searcher(source, options);
  const files = h("div.actions", options.dataset && downloads(source, matching, view, options));
  const footer = h("div.table-footer", { hidden: true }, status, pager, files);
  const element = h("div.table", tools, body, footer);
  let latest = 0;

  function sortBy({ name, numeric }) {
    show({ offset: 0, sort: name, descending: view.sort === name ? !view.descending : numeric });
  }

  async function show(changes) {
    const mine = ++latest;
    Object.assign(view, changes);
    element.ariaBusy = "true";
    const asked = { ...view };
    const from = asked.search ? matching(asked).then(held) : Promise.resolve(source);
    const page = await from.then((rows) => rows.page(asked)).catch((error) => ({ error }));
    if (mine !== latest) return;
    element.ariaBusy = null;
    if (page.error) return void fill(body, failure(page.error));
    const rows = records(page);
    const [focused, scrolled] = [document.activeElement, body.firstChild?.scrollLeft];
    const heldFocus = body.contains(focused) && focused.dataset.column;
    const none = h("p.nothing", view.search ? "Nothing matches the search." : nothing);
    const notes = page.notes?.length > 0 && bullets(page.notes);
    fill(body, rows.length ? grid(page.columns, rows, view, sortBy, options) : none, notes);
    body.firstChild.scrollLeft = scrolled ?? 0;
    [...body.querySelectorAll("th button")].find((b) => b.dataset.column === heldFocus)?.focus();

    const [last, paged] = [view.offset + rows.length, page.total > size];
    const range = `${whole(view.offset + 1)}–${whole(last)} of ${whole(page.total)}`;
    fill(status, paged ? range : counted(page.total, "row"));
    [back.disabled, next.disabled] = [view.offset === 0, last >= page.total];
    if (focused.disabled) (focused === next ? back : next).focus();
    pager.hidden = !paged;
    footer.hidden = !rows.length || !(paged || options.dataset || view.search);
    tools.hidden = !(paged || view.search);
    options.onPage?.(rows, view);
  }

  search.addEventListener(
    "input",
    debounced(() => show({ offset: 0, search: search.value.trim() })),
  );
  show({});
  return element;
}

/** The rows that match the search, in the order on screen, unrounded. */
function downloads(source, matching, view, options) {
  const { title, dataset, everyColumn = Boolean(source.file) } = options;
  return Object.entries({ csv: "CSV", xlsx: "Excel" }).map(([format, text]) => {
    const filename = `${dataset.name}-${title.toLowerCase().replace(/\W+/g, "-")}.${format}`;
    async function request() {
      const { sort, descending, search } = view;
      if (source.file && !search)
        return source.file({ format, bom: true, sort, descending }, filename);
      const found = await matching({ ...view });
      const { columns, rows } = everyColumn ? found : asOnScreen(found, options);
      return ["/table", { format, bom: true }, filename, { columns, rows }];
    }
    return downloadButton(text, request, { "aria-label": `Download ${title} as ${text}` });
  });
}

/** With the headings on screen, and then any ids. */
function asOnScreen(found, options) {
  const rows = records(found);
  const shown = shownColumns(found.columns, rows, options);
  if (found.columns.includes("id") && !shown.some(({ name }) => name === "id"))
    shown.push({ name: "id", title: "ID" });
  return {
    columns: shown.map(({ title, unit }) => (unit ? `${title} (${unit})` : title)),
    rows: rows.map((row) => shown.map(({ name, saved }) => (saved ? saved(row[name]) : row[name]))),
  };
}

const BASIS = {
  title: "Basis",
  cell: (estimated) => (estimated ? estimate() : "Reported"),
  saved: (estimated) => (estimated ? "Estimated" : "Reported"),
};

const withUnit = (name) => [label(name), unitInWords(name)].filter(Boolean).join(", in ");

function describe(name, rows, { columns = {}, raw, dataset, byRow }) {
  const own = (Object.hasOwn(columns, name) && columns[name]) || {};
  const kind = own.kind ?? unitOf(name);
  const values = rows.map((row) => row[name]);
  const numeric = values.some((value) => typeof value === "number");
  const share = numeric && !raw && (own.kind ? kind === "share" : isShare(name));
  const mixed = own.kind === "number";
  const format = share ? percent : mixed ? number : alike(values.flat(), raw ? 6 : 4);
  const text = (value, row) => {
    if (value == null) return MISSING;
    if (typeof value === "boolean") return value ? "Yes" : "No";
    if (Array.isArray(value) && !raw) return value.map((each) => text(each)).join(", ");
    if (byRow && !own.kind && typeof value === "number")
      return isShare(row[byRow]) ? percent(value) : number(value);
    return typeof value === "number" ? format(value) : textOf(value);
  };
  return {
    name,
    numeric,
    title: raw ? name : label(name),
    unit:
      numeric &&
      !raw &&
      !byRow &&
      (kind === "amount" ? dataset?.money?.label : unitInWords(name, kind)),
    cell: (value, row) => [row[`${name}_assumed`] && estimate("assumed"), text(value, row)],
    sortable: !byRow,
    ...(name === byRow && { cell: withUnit }),
    ...(name === "estimated" && !raw && BASIS),
    ...own,
  };
}

function shownColumns(names, rows, options) {
  const { only, columns = {} } = options;
  const isShown = (own) => (typeof own === "function" ? own(rows[0] ?? {}) : own !== false);
  return (only?.filter((name) => names.includes(name)) ?? names)
    .filter((name) => !Object.hasOwn(columns, name) || isShown(columns[name]))
    .map((name) => describe(name, rows, options));
}

function grid(names, rows, view, sortBy, options) {
  const { title } = options;
  const shown = shownColumns(names, rows, options);
  const heading = (column) => {
    const order = view.sort === column.name && (view.descending ? "descending" : "ascending");
    const text = [h("span", column.title), column.unit && h("small", column.unit)];
    return h(
      column.numeric ? "th.numeric" : "th",
      { scope: "col", "aria-sort": order },
      column.sortable && rows.length + view.offset > 1
        ? button(text, () => sortBy(column), { "data-column": column.name })
        : text,
    );
  };
  const cell = (row) => (column) => {
    const element = h(
      column.numeric ? "td.numeric" : "td",
      column.cell(row[column.name], row) ?? MISSING,
    );
    element.classList.toggle("long", element.textContent.length > 26);
    return element;
  };
  // Among search results, a row's place would read as its rank.
  const counts = options.numbered && !view.search;
  const place = (i) => {
    const value = rows[i][view.sort];
    if (value == null) return MISSING;
    return value === rows[i - 1]?.[view.sort] ? "=" : whole(view.offset + i + 1);
  };
  const position = (i) => counts && h("td.numeric.position", place(i));
  return h(
    "div.scroller",
    { tabindex: 0, role: "group", "aria-label": title },
    h(
      "table",
      { "aria-label": title },
      h("thead", h("tr", counts && h("th.numeric", { scope: "col" }, "No."), shown.map(heading))),
      h(
        "tbody",
        rows.map((row, i) => h("tr", position(i), shown.map(cell(row)))),
      ),
    ),
  );
}
