"""What changed between two stored datasets: in their data, their scores and their runs."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from knockon.analytics import differences
from knockon.queries import checks
from knockon.schema.errors import counted, listed, warn_of
from knockon.schema.vocabulary import TABLES
from knockon.store import browsing, catalog, freshness, parts, pulling, writeback
from knockon.store.connection import Connection

# Sums taken in another order move results by less than this share.
_NOISE = 1e-9
_OUTCOMES = (
    *("defaulted", "loss", "capital_status", "cet1_ratio_after"),
    *("default_probability", "expected_loss", "default_frequency", "loss_mean"),
)
_TOTALS = ("defaults", "loss")


@dataclass(frozen=True, eq=False, repr=False)
class Diff:
    """How the dataset `after` differs from `before`.

    Attributes:
        summary: For each table, and for the scores and each pair of runs: the rows `before` and
            `after`, those `added`, `removed` and `changed`, and the `columns` that changed.
        changes: A row for each row added or removed and for each cell changed, the largest first:
            its `table`, `status`, `key`, `name` and `column`. Numbers are in `before`, `after` and
            `change`, and other values in `text_before` and `text_after`.
        runs: Each test that was run on both, with its latest run on each, and their totals.
        notes: What could not be compared, and why.
    """

    before: str
    after: str
    summary: pd.DataFrame
    changes: pd.DataFrame
    runs: pd.DataFrame
    notes: tuple[str, ...]

    @property
    def headline(self) -> str:
        parts = []
        for row in self.summary[self.summary["table"].isin(TABLES)].to_dict("records"):
            counts = [f"{row[key]:,} {key}" for key in ("added", "removed", "changed") if row[key]]
            parts += [f"{row['table']}: {', '.join(counts)}"] if counts else []
        if not parts:
            return f"{self.before} and {self.after} hold the same figures."
        return f"From {self.before} to {self.after}, {'; '.join(parts)}."

    def __repr__(self) -> str:
        return f"<Diff: {self.headline}>"


def diff(connection: Connection, before: str, after: str) -> Diff:
    sides = old, new = pulling.pull(connection, before), pulling.pull(connection, after)
    checks.check_comparable(new.entry, old.entry)
    summary, changes = differences.between(old.system, new.system)
    notes: list[str] = []
    pairs = _run_pairs(connection, sides, notes)
    counts, found = summary.to_dict("records"), [changes]
    for table, one, other in (*_scores(connection, sides, notes), *_outcomes(connection, pairs)):
        columns = [str(name) for name in one if name in other]
        cells = differences.cells(one, other, columns, _NOISE)
        found.append(cells.assign(table=table, status="changed"))
        counts.append(
            {"table": table, "before": len(one), "after": len(other)}
            | {"added": len(other.index.difference(one.index))}
            | {"removed": len(one.index.difference(other.index))}
            | {"changed": cells["key"].nunique(), "columns": ", ".join(cells["column"].unique())}
        )
    warn_of(notes)
    runs = [
        {"model": one["model"], "run_before": one["id"], "run_after": other["id"]}
        | {
            f"{key}_{side}": _total(run, key)
            for key in _TOTALS
            for side, run in (("before", one), ("after", other))
        }
        for one, other in pairs
    ]
    rows = _named(pd.concat(found, ignore_index=True), sides)
    return Diff(before, after, pd.DataFrame(counts), rows, pd.DataFrame(runs), tuple(notes))


def _named(rows: pd.DataFrame, sides: tuple[pulling.Snapshot, ...]) -> pd.DataFrame:
    """With the institutions' names, table by table, and the largest change first."""
    who = pd.concat(side.system.institutions.reindex(columns=["id", "name"]) for side in sides)
    names = who.dropna().drop_duplicates("id", keep="last").set_index("id")["name"]
    own = ~rows["table"].isin(TABLES[1:])
    rows.insert(3, "name", rows["key"].where(own).map(names).astype("str"))
    # A default or a breach comes before any change of size, and a change of name after.
    verdict = rows["column"].isin(("defaulted", "capital_status"))
    size = rows["change"].abs().fillna(-1).mask(verdict, float("inf"))
    order = pd.DataFrame({"table": pd.factorize(rows["table"])[0], "size": -size})
    return rows.loc[order.sort_values(["table", "size"]).index].reset_index(drop=True)


def _scores(
    connection: Connection, sides: tuple[pulling.Snapshot, ...], notes: list[str]
) -> Iterator[tuple[str, pd.DataFrame, pd.DataFrame]]:
    """The stored scores that both have. The states that runs left are compared run by run."""
    own = [_score_names(connection, side.entry) for side in sides]
    for side, names, others in zip(sides, own, own[::-1], strict=True):
        if alone := sorted(names - others):
            notes.append(f"Not compared, since only {side.entry.name} has them: {listed(alone)}.")
    if not (shared := sorted(own[0] & own[1])):
        return
    one, other = (browsing.recipes(connection, side.entry.name) for side in sides)
    if unlike := [name for name in shared if one.get(name) != other.get(name)]:
        notes.append(f"Scored with different settings or versions on the two: {listed(unlike)}.")
    old, new = (
        pulling.with_results(connection, side, shared).institutions.set_index("id")[shared]
        for side in sides
    )
    yield "scores", old, new


def _score_names(connection: Connection, entry: catalog.Entry) -> set[str]:
    with connection.transaction() as tx:
        of_runs = writeback.state_on_nodes(tx, entry)
    return set(entry.results).difference(of_runs, writeback.FROM_DRAWS)


def _run_pairs(
    connection: Connection, sides: tuple[pulling.Snapshot, ...], notes: list[str]
) -> list[tuple[dict[str, Any], dict[str, Any]]]:
    """The latest run on each side of every test that both have had."""
    old, new = (
        {_test(run): run for run in browsing.finished_runs(connection, side.entry.name)}
        for side in sides
    )
    pairs = [(old[test], new[test]) for test in new if test in old]
    for side, runs in zip(sides, zip(*pairs, strict=True), strict=False):
        for run in runs:
            state = freshness.of(run, side.entry.revision, _pulled(connection, side.entry.name))
            notes += [f"{side.entry.name}, run {run['id']}: {state.notice}"] if state.notice else []
    for side, other, own, theirs in zip(sides, sides[::-1], (old, new), (new, old), strict=True):
        if alone := [run["id"] for test, run in own.items() if test not in theirs]:
            notes.append(
                f"Not compared: {counted(len(alone), 'test')} run only on {side.entry.name}. To "
                f"repeat the latest: `knockon rerun {alone[-1]} --on {other.entry.name}`."
            )
    return pairs


def _pulled(connection: Connection, name: str) -> freshness.Pull:
    return lambda terms, part: parts.again(connection, name, terms, part).system


def _test(run: Mapping[str, Any]) -> str:
    """What two runs share if only their data differs."""
    parameters = json.loads(run["parameters"])
    parameters |= {key: True for key in ("buffers", "buffer_rates") if key in parameters}
    call = json.loads(run.get("options", "{}"))
    if call.get("analysis") == "reverse_stress":  # whose multiple is a result
        parameters["shock"].pop("scale", None)
        parameters["reverse"] = call["arguments"]
    return json.dumps([run["model"], run["seed"], parameters], sort_keys=True)


def _outcomes(
    connection: Connection, pairs: list[tuple[dict[str, Any], dict[str, Any]]]
) -> Iterator[tuple[str, pd.DataFrame, pd.DataFrame]]:
    for pair in pairs:
        keys = ["id", *json.loads(pair[0]["parameters"]).get("grid", [{}])[0]]
        old, new = (
            differences.labelled(browsing.outcomes(connection, run["dataset"], run["id"]), keys)
            for run in pair
        )
        yield f"run {pair[1]['id']}", old.filter(_OUTCOMES), new.filter(_OUTCOMES)


def _total(run: Mapping[str, Any], key: str) -> float | None:
    """Of a run with many outcomes, the mean, unless it has a grid."""
    rows = json.loads(run.get("summary", "[]"))
    means = [row.get("mean") for row in rows if row.get("measure") == key]
    return run.get(key, means[0] if len(means) == 1 else None)  # type: ignore[no-any-return]


def merged(changes: pd.DataFrame) -> pd.DataFrame:
    """For the eye, with words and numbers in the same two columns."""
    words = {side: changes[f"text_{side}"].astype(object) for side in ("before", "after")}
    both = {side: texts.where(texts.notna(), changes[side]) for side, texts in words.items()}
    return changes.assign(**both).drop(columns=["text_before", "text_after"]).infer_objects()
