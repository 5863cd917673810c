"""The in-memory financial system that every loader, model and store works on."""

from __future__ import annotations

import datetime as dt
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from knockon.display.tables import html
from knockon.schema.errors import InputError, counted, listed, unknown
from knockon.schema.vocabulary import LAYERS

if TYPE_CHECKING:
    import networkx as nx

    from knockon.schema.reconciliation import Reconciliation

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

# Amounts that a load converts to the dataset's currency, and where it keeps them as reported.
AS_REPORTED = {"amount": "amount_in_currency", "collateral_amount": "collateral_in_currency"}
# These are no native columns, and are amounts only if they hold numbers.
FURTHER_AMOUNTS = ("undrawn", "limit_amount", "gross_amount", "impairment")
AS_REPORTED |= {name: f"{name}_in_currency" for name in FURTHER_AMOUNTS}


@dataclass(frozen=True)
class RowCount:
    """The rows read from one file, sheet or table, and those `set_aside` for each reason."""

    source: str
    read: int
    set_aside: Mapping[str, int]

    @property
    def used(self) -> int:
        return self.read - sum(self.set_aside.values())


@dataclass(frozen=True)
class Provenance:
    """What the figures are and where they come from.

    `options` are those that the load was given, as values that JSON can hold, and `warnings` is
    what it had to say.
    """

    as_of: dt.date | None = None
    currency: str | None = None
    unit: str | None = None
    sources: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()
    rows: tuple[RowCount, ...] = field(default=(), compare=False, repr=False)
    options: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)
    warnings: tuple[str, ...] = field(default=(), compare=False, repr=False)


@dataclass(frozen=True, eq=False, repr=False)
class FinancialSystem:
    """Institutions, the contracts between them, and the assets that they hold.

    Get one from `knockon.read` or `Dataset.pull`. Each table is a DataFrame with the native
    columns. `lender`, `borrower` and `holder` are categoricals over the institutions' ids, so
    their codes are row numbers; `asset` is the same over the assets' ids.
    """

    institutions: pd.DataFrame
    contracts: pd.DataFrame
    holdings: pd.DataFrame
    assets: pd.DataFrame
    fx: pd.DataFrame
    provenance: Provenance = field(default_factory=Provenance)

    def __repr__(self) -> str:
        sizes = (len(self.institutions), len(self.contracts), len(self.holdings))
        return "<FinancialSystem: {}, {}, {}>".format(
            *map(counted, sizes, ("institution", "contract", "holding"))
        )

    def _repr_html_(self) -> str:
        shown = ["id", "name", "type", "country", "total_assets", "equity"]
        return html(repr(self)[1:-1], self.institutions.filter(shown))

    @property
    def ids(self) -> pd.Index[str]:
        ids: pd.Index[str] = pd.Index(self.institutions["id"])
        return ids

    def figure(self, column: str) -> Floats:
        """A numeric column of the institutions, NaN where it is not reported."""
        if column not in self.institutions:
            return np.full(len(self.institutions), np.nan)
        return self.institutions[column].to_numpy("float64", na_value=np.nan)

    def complete_figure(self, column: str) -> Floats:
        """A numeric column that the user has named, which must be 0 or more for everyone."""
        numeric = self.institutions.select_dtypes("number").columns
        if column not in numeric:
            raise unknown("numeric column", column, numeric)
        values = self.figure(column)
        if len(bad := self.ids[~(values >= 0)]):
            raise InputError(f"{column} is missing or negative for {listed(bad)}.")
        return values

    def links(self, layers: Collection[str] = LAYERS) -> tuple[Ints, Ints, Floats]:
        """Lender row, borrower row and amount of each contract in some layers."""
        ids, types = self.ids, pd.Categorical(self.contracts["type"])
        wanted = [name in layers for name in types.categories.tolist()]
        inside = np.array([*wanted, False])[types.codes]
        lender, borrower = (
            rows_in(ids, self.contracts[end])[inside] for end in ("lender", "borrower")
        )
        return lender, borrower, self.contracts["amount"].to_numpy("float64")[inside]

    def held(self) -> tuple[Ints, Ints, Floats]:
        """Holder row, asset row and amount of each holding."""
        holder = rows_in(self.ids, self.holdings["holder"])
        asset = rows_in(pd.Index(self.assets["id"]), self.holdings["asset"])
        return holder, asset, self.holdings["amount"].to_numpy("float64")

    def totals(self, layers: Collection[str]) -> tuple[Floats, Floats]:
        """What each institution has lent and has borrowed in some layers."""
        lender, borrower, amount = self.links(layers)
        size = len(self.institutions)
        return summed(lender, amount, size), summed(borrower, amount, size)

    def row_of(self, institution: str) -> int:
        """The row of an id. An unknown one is an error that suggests what was meant."""
        rows = np.flatnonzero(self.ids == institution)
        if len(rows):
            return int(rows[0])
        if institution and "name" in self.institutions:
            named = self.institutions["name"].str.contains(institution, case=False, regex=False)
            matches = self.institutions[named].head(5)
            if len(matches):
                pairs = zip(matches["id"], matches["name"], strict=True)
                hints = "; ".join(f"{key} ({name})" for key, name in pairs)
                raise InputError(f"No institution has the id {institution!r}. By name: {hints}.")
        raise unknown("institution", institution, self.ids)

    def tables(self) -> dict[str, pd.DataFrame]:
        """The native tables, with each amount back in its contract's own currency."""
        contracts = self.contracts.copy()
        for column, kept in AS_REPORTED.items() if "amount_in_currency" in contracts else ():
            if column in contracts and is_amount(contracts[column]):
                rate = contracts["currency"].map(self.fx.set_index("currency")["rate"]).fillna(1.0)
                # Earlier releases stored the further amounts only in the dataset's currency.
                reported = contracts.pop(kept) if kept in contracts else contracts[column] / rate
                unchanged = (reported * rate == contracts[column]).fillna(False)
                contracts[column] = reported.where(unchanged, contracts[column] / rate)
        return {
            "institutions": self.institutions,
            "contracts": contracts,
            "holdings": self.holdings,
            "assets": self.assets,
            "fx": self.fx,
        }

    def converted_contracts(self) -> pd.DataFrame:
        """The contracts, with no `currency` column to mislabel amounts that were converted."""
        if "amount_in_currency" not in self.contracts:
            return self.contracts
        names = ("currency", *AS_REPORTED.values())
        return self.contracts.rename(columns={name: f"reported_{name}" for name in names})

    def reconciliation(self) -> Reconciliation:
        """The rows that were read, used and set aside, and the totals."""
        from knockon.schema.reconciliation import reconcile

        return reconcile(self)

    def to_networkx(self) -> nx.MultiDiGraph[str]:
        """Institutions as nodes and contracts as edges, from lender to borrower."""
        import networkx as nx

        graph: nx.MultiDiGraph[str] = nx.MultiDiGraph()
        graph.add_nodes_from((row.pop("id"), row) for row in records(self.institutions))
        contracts = self.converted_contracts()
        graph.add_edges_from(
            (row.pop("lender"), row.pop("borrower"), row) for row in records(contracts)
        )
        return graph


def require_system(given: object) -> FinancialSystem:
    if not isinstance(given, FinancialSystem):
        raise InputError(f"Give a system from knockon.read, not a {type(given).__name__}.")
    return given


def rows_in(ids: pd.Index[str], column: pd.Series[Any]) -> Ints:
    """The row in `ids` of each entry of a column, even if either was edited or reordered."""
    named = pd.Categorical(column)
    rows = named.codes.astype(np.int64)
    if not named.categories.equals(ids):
        rows = np.append(ids.get_indexer(named.categories), -1)[rows]
    if (rows < 0).any():
        raise unknown(str(column.name), str(column[rows < 0].iloc[0]), ids)
    return rows.astype(np.int64, copy=False)


def pointing_to(ids: pd.Index[str], rows: NDArray[np.integer[Any]]) -> pd.Categorical[str]:
    """The column that names these rows of `ids`."""
    return pd.Categorical.from_codes(rows, ids.rename(None))


def summed(rows: Ints, amounts: Floats, size: int) -> Floats:
    return np.bincount(rows, amounts, size).astype(np.float64, copy=False)


def values_of(column: pd.Series[Any]) -> list[Any]:
    """A column as plain Python values, with None for what is missing."""
    missing = column.isna().to_numpy()
    if not missing.any():
        return column.tolist()
    return [None if gap else value for value, gap in zip(column.tolist(), missing, strict=True)]


def records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """A dict for each row, without its missing values."""
    names, columns = list(map(str, frame)), [values_of(frame[name]) for name in frame]
    rows = zip(*columns, strict=True) if columns else [()] * len(frame)
    return [
        {name: value for name, value in zip(names, row, strict=True) if value is not None}
        for row in rows
    ]


def is_amount(column: pd.Series[Any]) -> bool:
    return column.dtype.kind in "fiu"
