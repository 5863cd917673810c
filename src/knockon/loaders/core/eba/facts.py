"""The EBA's long layout: a row for each bank, period, item and breakdown."""

from __future__ import annotations

import calendar
import datetime as dt
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import repeat

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from knockon.loaders.core import files, unread
from knockon.loaders.core.archives import File
from knockon.loaders.core.eba import sources
from knockon.loaders.core.eba.items import Dictionary
from knockon.loaders.core.grid import Dialect
from knockon.schema.cells import texts_of
from knockon.schema.errors import Problem, listed
from knockon.schema.tables import Findings, RawTable, Table, once_each
from knockon.schema.totals import is_total_label
from knockon.schema.vocabulary import Column, folded

BANK = "LEI_Code"
TOTAL = "a total of the banks"
AGGREGATE = "X" * 20  # "All other banks"
OTHER_BANKS = "the aggregate of all other banks"
ANOTHER_PERIOD = "another period"
BREAKDOWN = "breakdown of a total that is used"
# Each is 0 on the rows that it does not break down, except Maturity.
DIMENSIONS = (
    *("Portfolio", "Country", "Country_rank", "Exposure", "Status", "Perf_Status", "NACE_codes"),
    *("IFRS9_Stages", "ASSETS_FV", "ASSETS_Stages", "Financial_instruments"),
    *("Accounting_portfolio", "Maturity"),
)

_CODE = Column("number", required=True)
_ITEM = {"Item": _CODE}
_COLUMNS = {BANK: Column("text", required=True), "Period": _CODE}
_COLUMNS |= dict.fromkeys(("Amount", "Scenario", *DIMENSIONS), Column("number"))
_COLUMNS |= dict.fromkeys(("NSA", "Country_code"), Column("code")) | {"Bank_name": Column("text")}
_CREDIT = ("Portfolio", "Country", "Exposure")
# Without these, a figure's breakdowns could not be told from its total.
_NEEDS = dict.fromkeys(("exposure", "exposure_sa", "exposure_irb"), _CREDIT) | {
    "sovereign": ("Country",),
    "liabilities": ("Exposure", "Financial_instruments"),
}


class Facts:
    """The rows that hold a wanted figure, and why each that is not used was set aside.

    `rows` has the layout's columns and `figure`. Subsets of it keep its index.
    """

    def __init__(
        self, found: Sequence[File], dictionary: Dictionary, dialect: Dialect, findings: Findings
    ) -> None:
        self.findings = findings
        self._read: dict[str, int] = {}
        self._unmapped: list[str] = []
        frames = [
            self._wanted_rows(raw, dictionary)
            for file in found
            for raw in unread.sheets_with(
                "Item", files.read(file, _COLUMNS | _ITEM, dialect, findings), findings
            )
        ]
        findings.raise_problems()
        rows = pd.concat(frames, ignore_index=True)
        rows = rows.reindex(columns=[*_COLUMNS, "Item", "figure", "source", "row"])
        rows[list(DIMENSIONS)] = rows[list(DIMENSIONS)].fillna(0)
        rows[BANK] = rows[BANK].str.upper()
        self._all = rows
        self._reasons = pd.Series(None, rows.index, dtype=object)
        rows = self.keep(rows, ~is_total_label(rows[BANK]), TOTAL)
        self.rows = self.keep(rows, rows[BANK] != AGGREGATE, OTHER_BANKS)

    def _wanted_rows(self, raw: RawTable, dictionary: Dictionary) -> pd.DataFrame:
        """Only the item is typed on every row: nine in ten are never looked at again."""
        self._read[raw.source] = len(raw.rows)
        names = [folded(name) for name in raw.frame]
        if not len(raw.rows):
            self.findings.refuse(raw.source, "has no rows")
        item = Table([sources.only(raw, _ITEM)], _ITEM, self.findings).frame["Item"]
        firsts = item.dropna().drop_duplicates()
        own = {}
        if "label" in names:
            texts = texts_of(raw.frame.iloc[firsts.index, names.index("label")]).fillna("")
            own = {int(code): [text] for code, text in zip(firsts, texts, strict=True)}
        figures = dictionary.figures([int(code) for code in firsts], own)
        if not figures:
            self._unmapped.append(raw.source)
        wanted = item.isin(figures).to_numpy()
        part = replace(raw, frame=raw.frame[wanted], rows=raw.rows[wanted])
        table = Table([sources.only(part, _COLUMNS)], _COLUMNS, self.findings)
        needed = {name for figure in figures.values() for name in _NEEDS.get(figure, ())}
        for name in sorted(needed | {"Amount"}):
            if name not in table.frame:
                self.findings.refuse(raw.source, "is missing", column=name)
        rows = table.frame.assign(Item=item[wanted].to_numpy())
        for name in needed & set(_CREDIT) & set(rows):
            broken_down = [code for code, its in figures.items() if name in _NEEDS.get(its, ())]
            uncoded = part.rows[(rows[name].isna() & rows["Item"].isin(broken_down)).to_numpy()]
            faults = ((raw.source, row, "a code is required") for row in uncoded)
            self.findings.problems += once_each(name, faults)
        check_periods(table, "Period")
        return rows.assign(figure=rows["Item"].map(figures), source=raw.source, row=part.rows)

    def of(self, *figures: str) -> pd.DataFrame:
        return self.rows[self.rows["figure"].isin(figures)]

    def keep(self, rows: pd.DataFrame, wanted: ArrayLike, reason: str) -> pd.DataFrame:
        """The rows that are `wanted`. The others are set aside for this reason."""
        wanted = np.asarray(wanted, bool)
        self._reasons[rows.index[~wanted]] = reason
        return rows[wanted]

    def totals(self, rows: pd.DataFrame, besides: Collection[str] = ()) -> pd.DataFrame:
        """The rows that no dimension breaks down, `besides` those named."""
        others = [name for name in DIMENSIONS if name not in besides]
        return self.keep(rows, (rows[others] == 0).all(axis=1), BREAKDOWN)

    def one_level(
        self, rows: pd.DataFrame, dimension: str, total: int, parts: Collection[int]
    ) -> pd.DataFrame:
        """Each bank and country's total of a dimension, or failing that its parts, never both."""
        is_total = rows[dimension] == total
        groups = [rows[name] for name in (BANK, "figure", "Country")]
        # A total of 0 beside parts that are not is a cell left empty.
        has_total = (is_total & (rows["Amount"] != 0)).groupby(groups).transform("any")
        wanted = is_total | (rows[dimension].isin(parts) & ~has_total)
        return self.keep(rows, wanted, BREAKDOWN)

    def reported(self, rows: pd.DataFrame) -> pd.DataFrame:
        return self.keep(rows, rows["Amount"].notna(), "no amount")

    def by_bank(self, rows: pd.DataFrame) -> pd.DataFrame:
        """A column for each figure. One may stand on two templates, if it is the same on both."""
        rows = self.reported(rows)
        again = rows.duplicated([BANK, "figure", "Amount"])
        rows = self.keep(rows, ~again, "the same figure on another template")
        self.refuse_repeats(rows, ["figure"])
        return rows.groupby([BANK, "figure"])["Amount"].first().unstack().rename_axis(columns=None)

    def refuse_repeats(self, rows: pd.DataFrame, keys: Sequence[str]) -> None:
        first = rows.groupby([BANK, *keys])[["row", "source", "Item"]].transform("first")
        for place in rows.index[rows.duplicated([BANK, *keys])]:
            row, earlier = rows.loc[place], first.loc[place]
            cause = f"repeats the {row['figure']} of {row[BANK]} on row {earlier['row']}"
            if earlier["source"] != row["source"]:
                cause += f" of {earlier['source']}"
            if earlier["Item"] != row["Item"]:
                codes = f"{row['figure']}:{earlier['Item']:.0f}"
                cause += f", under another item; choose one with a setting such as items={codes}"
            self.fault(rows.loc[[place]], None, cause)

    def fault(self, rows: pd.DataFrame, column: str | None, cause: str) -> None:
        self.findings.problems += once_each(column, zip(rows["source"], rows["row"], repeat(cause)))

    def note(self, text: str) -> None:
        self.findings.notes.append(text)

    def describe_banks(self) -> pd.DataFrame:
        """The name and home country that the rows give each bank."""
        rows = self._all
        homes = rows["NSA"].astype("str").fillna(rows["Country_code"].astype("str"))
        described = pd.DataFrame({"name": rows["Bank_name"].astype("str"), "country": homes})
        return described.groupby(rows[BANK]).first()

    def account(self, banks: Collection[str]) -> None:
        """Report every row, once the banks that are loaded are known."""
        left_out = self._reasons.isna() & ~self._all[BANK].isin(banks)
        reasons = self._reasons.mask(left_out, "bank left out")
        for source, read in self._read.items():
            own = reasons[self._all["source"] == source]
            counts = {str(why): count for why, count in own.value_counts().items()}
            self.findings.account(source, read, {"item not needed": read - len(own), **counts})

    def refuse_unmapped(self, dictionary_name: str) -> None:
        """A whole file that yields nothing is of a year whose codes are not known."""
        self.findings.problems += [
            Problem(
                source,
                None,
                "Item",
                f"has none of the item codes that knockon knows; put that year's {dictionary_name} "
                "beside it, name the codes with the setting items, or leave the file out",
            )
            for source in self._unmapped
        ]
        self.findings.raise_problems()


def check_periods(table: Table, column: str) -> None:
    period = table.frame[column]
    valid = period.between(199001, 219912) & (period % 100).isin(range(1, 13))
    table.flag_values(period.notna() & ~valid, column, "is not a year and month such as 202506")


def periods(rows: pd.DataFrame) -> list[int]:
    return sorted(map(int, rows["Period"].unique()))


def described(rows: pd.DataFrame) -> str:
    return listed(periods(rows), 12) or "none"


def last_day(period: int) -> dt.date:
    year, month = divmod(period, 100)
    return dt.date(year, month, calendar.monthrange(year, month)[1])
