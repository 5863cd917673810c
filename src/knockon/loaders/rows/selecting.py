"""The steps from the user's tables to one dataset: one scenario, one period, and nothing twice."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping

from knockon.loaders.rows import breakdowns, measures, periods, statuses, sums
from knockon.loaders.rows.breakdowns import Repeats
from knockon.loaders.rows.columns import ADDITIVE, Tables
from knockon.loaders.rows.sums import Totals
from knockon.schema import dates
from knockon.schema.errors import InputError
from knockon.schema.tables import Findings


def one_dataset(
    tables: Tables,
    as_of: dt.date | None,
    mapped: Mapping[str, str],
    saved: bool,
    findings: Findings,
    *,
    period: str | None = None,
    totals: Totals | None = None,
    repeats: Repeats | None = None,
) -> tuple[Tables, dt.date | None]:
    """The rows to load, and their date if the tables give one.

    Tables that knockon has `saved` or exported are a dataset already. They stay as they are,
    unless a setting asks for a check. `mapped` is what --map gives.

    Args:
        period: The column that gives each row's period; "file" for the names of the files or
            sheets; or "none". By default it is recognised.
        totals: "drop" or "keep" the rows that are called totals, whatever their figures.
        repeats: "add" the rows of one pair, even if one of them looks like the others' total.
    """
    if not (period or totals or repeats) and (saved or _is_export(tables)):
        findings.notes += periods.mixed(tables)
        return tables, None
    periods.refuse_wide(tables)
    findings.notes += periods.wide_figures(tables)
    periods.refuse_scenarios(tables)
    as_of = _of_amount(mapped, as_of)
    found = periods.find(tables, period, _added(mapped))
    found = periods.without_lagged(tables, found, as_of, findings)
    tables, date = periods.one_period(tables, found, as_of, findings)
    tables = sums.without_totals(tables, totals or "check", findings)
    breakdowns.check(tables, repeats or "check", findings)
    measures.check(tables, findings)
    statuses.check(tables, findings)
    return tables, date or as_of


def periods_in(tables: Tables, mapped: Mapping[str, str], period: str | None) -> list[dt.date]:
    if _is_export(tables) and not period:
        return []
    return periods.available(periods.find(tables, period, _added(mapped)))


def _added(mapped: Mapping[str, str]) -> list[str]:
    """The tables whose parts the user has listed, as in --map contracts=a+b."""
    return [table for table in ADDITIVE if "+" in mapped.get(table, "")]


def _of_amount(mapped: Mapping[str, str], as_of: dt.date | None) -> dt.date | None:
    """`as_of`, or the period of a wide table's column that the user has chosen as the amount."""
    header = mapped.get("amount", "")
    whole = dates.periods([header])[0].get(header)
    if whole and as_of and whole.end != as_of:
        raise InputError(f"The amounts in column {header} are of {whole.end}, not {as_of}.")
    label = dates.period_in(header)
    return as_of or (dates.reporting_date(label) if label else None)


def _is_export(tables: Tables) -> bool:
    """An export has a dataset table, and a type and an estimated flag for every contract."""
    contracts = tables.get("contracts", ())
    return (
        bool(contracts)
        and {"type", "estimated"} <= set(contracts[0].frame.columns)
        and all(raw.described and len(parts) == 1 for parts in tables.values() for raw in parts)
    )
