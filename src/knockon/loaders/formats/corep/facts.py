"""Gather a package's facts, one to a line, into the rows of its templates."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import pandas as pd

from knockon.loaders.core.grid import Dialect
from knockon.loaders.formats.corep import codes, packages
from knockon.loaders.formats.corep.packages import FACT_COLUMNS, Package
from knockon.schema.errors import Problem, listed
from knockon.schema.numbers import MISSING
from knockon.schema.tables import Findings, RawTable, Table, once_each
from knockon.schema.vocabulary import Column

_TEXTS = {"name", "code", "national_code", "residence", "nace"}
_NOT_MONEY = {"gsii_buffer", "residual_maturity_days", *codes.RATIOS}
# A requirement out of its range is left blank with a warning, and does not stop the load.
_SIGNED = {"own_funds", "tier1", "cet1", "combined_buffer_amount", *codes.RATIOS}
# Filed with a minus sign, which some filers forget. Only their size is kept.
_REDUCTIONS = {"provisions", "deducted", "relief"}
_NO_VALUE = ("", "#nil", "#none", "#empty")
_PLAIN = re.compile(r"-?[0-9]{1,30}(\.[0-9]+)?")
# As in 1500000000d-3. It states the precision of one number, and is not a scale.
_DECIMALS_SUFFIX = re.compile(r"(?P<number>.*[0-9.])\s*d\s*(?P<decimals>-?[0-9]{1,2}|INF)")


@dataclass(eq=False)
class Record:
    """A template's row, or all its figures if it is about the filer itself.

    `key` holds the row's identifying cells, `line` is where it starts in `source`, and `facts`
    is the number of lines behind it. Amounts are in the dataset's currency. `rounding` is
    how far the least precise of them may be from the true one.
    """

    package: Package
    template: str
    key: tuple[str, ...]
    source: str
    line: int
    texts: dict[str, str] = field(default_factory=dict)
    numbers: dict[str, float] = field(default_factory=dict)
    facts: int = 0
    rounding: float = 0.0

    def set_aside(self, reason: str) -> None:
        self.package.set_aside[reason] += self.facts
        self.facts = 0


class _Fact(NamedTuple):
    position: int
    key: tuple[str, ...]
    datapoint: str
    field: str
    text: str
    rounding: float


def records(package: Package, dialect: Dialect, findings: Findings) -> list[Record]:
    """The rows of every template that knockon reads. Every other fact is counted and set aside."""
    found: list[Record] = []
    filled = set()
    for template, file in package.tables.items():
        wanted = template in codes.datapoints() and not package.unused
        # A fault in a table that is not used must not stop the load.
        raw = packages.table(file, FACT_COLUMNS, dialect, findings if wanted else Findings())
        if raw is None:
            continue
        package.read += len(raw.rows)
        if wanted:
            before = len(findings.problems)
            found += _records(package, template, raw, findings)
            findings.problems[before:] = _merged(findings.problems[before:])
            filled |= {template} if len(raw.rows) else set()
        elif template == codes.FUNDING_BY_CURRENCY:
            package.set_aside["funding repeated by currency"] += len(raw.rows)
        else:
            package.set_aside["a template that is not used"] += len(raw.rows)
    if not package.unused:
        _check_indicators(package, filled, dialect, findings)
    return found


def normalised(code: str) -> str:
    """An LEI has no letter case. Other codes stay as they are."""
    return code.upper() if len(code) == 20 and code.isascii() and code.isalnum() else code


def _merged(problems: Sequence[Problem]) -> Iterator[Problem]:
    """One problem for each bad value in a table, at the first of its rows."""
    yield from (problem for problem in problems if problem.row is None)
    for column in dict.fromkeys(problem.column for problem in problems):
        faults = [(p.source, p.row, p.cause) for p in problems if p.column == column and p.row]
        yield from once_each(column, sorted(faults))


def _records(package: Package, template: str, raw: RawTable, findings: Findings) -> list[Record]:
    facts = list(_facts(package, template, raw, findings))
    numbers = _numbers(raw, [fact for fact in facts if _is_number(fact.field)], findings)
    found: dict[tuple[str, ...], Record] = {}
    seen: dict[tuple[tuple[str, ...], str], tuple[str | float, int]] = {}
    # Sorted, so that sums and columns do not depend on the order of the lines.
    for fact in sorted(facts, key=lambda fact: (fact.key, fact.datapoint)):
        line, value = int(raw.rows[fact.position]), numbers.get(fact.position, fact.text)
        first, first_line = seen.setdefault((fact.key, fact.datapoint), (value, line))
        cause = None
        if isinstance(value, float) and math.isnan(value):
            continue  # already a problem
        if first != value:
            cause = f"{fact.text!r} contradicts row {first_line}, the same {fact.datapoint}"
        elif first_line != line:
            package.set_aside["a repeat of another fact"] += 1
        else:
            record = found.get(fact.key) or Record(package, template, fact.key, raw.source, line)
            found[fact.key], record.line = record, min(record.line, line)
            cause = _add(record, fact, value)
        if cause:
            findings.refuse(raw.source, cause, row=line, column="factValue")
    if not found and len(raw.rows) and template not in codes.LISTS:
        findings.notes.append(f"{raw.source} has none of the figures that knockon takes from it.")
    return list(found.values())


def _facts(package: Package, template: str, raw: RawTable, findings: Findings) -> Iterator[_Fact]:
    """The facts that have a value and a use."""
    key_names = codes.KEYS.get(template, ())
    names = [*([name] for name in FACT_COLUMNS), *key_names]
    read = [packages.column(raw, spellings, findings) for spellings in names]
    columns = [cells for cells in read if cells is not None]
    if len(columns) < len(names):
        return
    cells, unknown = codes.datapoints()[template], []
    for position, (datapoint, text, *keys) in enumerate(zip(*columns, strict=True)):
        cell, line = cells.get(datapoint := datapoint.lower()), int(raw.rows[position])
        keys = ["" if key.lower() in _NO_VALUE else key for key in keys]
        if cell is None and template in codes.LISTS:
            unknown.append(position)
        elif cell is None or not cell.field:
            package.set_aside["a cell that is not used"] += 1
        elif text.lower() in _NO_VALUE or (_is_number(cell.field) and text.lower() in MISSING):
            package.set_aside["no value"] += 1
        elif not all(keys):
            blank = " or ".join(key_names[keys.index("")])
            findings.refuse(raw.source, "a value is required", row=line, column=blank)
        # A name is only shown, so it may start as it likes.
        elif odd := [one for one in keys + [text] * (cell.field != "name") if _is_special(one)]:
            cause = (
                f"{odd[0]!r} is none of xBRL-CSV's special values (#nil, #none and #empty). "
                "Text that starts with # is written with ##"
            )
            findings.refuse(raw.source, cause, row=line)
        else:
            key = tuple(normalised(_unescaped(key)) for key in keys)
            key = (cell.row,) if template == codes.FUNDING else key
            rounding = package.rounding
            if _is_number(cell.field) and (precise := _DECIMALS_SUFFIX.fullmatch(text)):
                text, rounding = precise["number"], packages.rounding_of(precise["decimals"])
            yield _Fact(position, key, datapoint, cell.field, _unescaped(text), rounding)
    if unknown:
        # Codes change between releases, and passing over a new one could lose an exposure.
        strange = listed(map(repr, dict.fromkeys(columns[0][place] for place in unknown)))
        cause = f"{strange}: not in {codes.label(template)} of any known release (up to 4.2)"
        findings.refuse(raw.source, cause, row=int(raw.rows[unknown[0]]), column="datapoint")


def _is_special(text: str) -> bool:
    return text.startswith("#") and not text.startswith("##")


def _unescaped(text: str) -> str:
    return text[1:] if text.startswith("##") else text


def _is_number(name: str) -> bool:
    return name not in _TEXTS and name not in codes.members()


def _numbers(raw: RawTable, facts: Sequence[_Fact], findings: Findings) -> dict[int, float]:
    """By position in the table. Most files need none of the slower care over decimal marks."""
    positions = [fact.position for fact in facts]
    if (raw.mark or raw.usual_mark) == "." and all(_PLAIN.fullmatch(fact.text) for fact in facts):
        return {fact.position: float(fact.text) for fact in facts}
    if not facts:
        return {}
    cells = raw.frame.iloc[positions, packages.places(raw, ["factValue"])[0]].tolist()
    # A workbook's numbers stay numbers, to which no decimal mark applies.
    bare = [
        fact.text if isinstance(cell, str) else cell
        for fact, cell in zip(facts, cells, strict=True)
    ]
    frame = pd.DataFrame({"factValue": bare})
    part = replace(raw, frame=frame, rows=raw.rows[positions])
    values = Table([part], {"factValue": Column("number")}, findings).frame["factValue"]
    return dict(zip(positions, values.tolist(), strict=True))


def _add(record: Record, fact: _Fact, value: str | float) -> str | None:
    """Put a fact in its row, or return what is wrong with it."""
    record.facts += 1
    if isinstance(value, float):
        if value < 0 and fact.field not in _SIGNED | _REDUCTIONS:
            return f"{fact.text} is negative, which the cell for {fact.field} cannot be"
        value = abs(value) if fact.field in _REDUCTIONS else value
        if fact.field not in _NOT_MONEY:
            value *= record.package.rate
            record.rounding = max(record.rounding, fact.rounding * record.package.rate)
        record.numbers[fact.field] = record.numbers.get(fact.field, 0.0) + value
    elif meanings := codes.members().get(fact.field):
        if value.lower() not in meanings:
            return f"{value!r} is not one of the EBA's codes for {fact.field}"
        record.texts[fact.field] = meanings[value.lower()]
    else:
        # Names are compared across filings, which may store accents and spaces differently.
        record.texts[fact.field] = " ".join(unicodedata.normalize("NFC", value).split())
    return None


def _check_indicators(
    package: Package, filled: set[str], dialect: Dialect, findings: Findings
) -> None:
    """Compare the templates that the package says it has with those that it has."""
    if package.indicators is None:
        return
    stated = packages.pairs(package.indicators, "templateID", "reported", dialect, findings)
    for template, (reported, row) in (stated or {}).items():
        has_facts = any(name.startswith(template) for name in filled)
        is_read = any(name.startswith(template) for name in codes.datapoints())
        has_file = any(name.startswith(template) for name in package.tables)
        if not template or not is_read:
            continue
        if reported.lower() in ("false", "0") and has_facts:
            cause = f"says that {codes.label(template)} is not reported, yet the package has it"
            findings.refuse(str(package.indicators), cause, row=row, column="reported")
        elif reported.lower() in ("true", "1") and not has_file:
            findings.notes.append(
                f"{package.name} says that it reports {codes.label(template)}, but has no such "
                "table: taken as empty."
            )
