"""The global totals that G-SIB indicators are divided by: from a file, or as published."""

from __future__ import annotations

import datetime as dt
import logging
from pathlib import Path

from knockon.loaders.core import files
from knockon.loaders.core.grid import Dialect
from knockon.loaders.reading import PathLike
from knockon.schema.errors import InputError, warn_of
from knockon.schema.system import Provenance
from knockon.schema.tables import Findings, Table
from knockon.schema.vocabulary import Column, choose, folded

log = logging.getLogger(__name__)

PUBLISHED = {"fed-2023": dt.date(2023, 12, 31), "fed-2024": dt.date(2024, 12, 31)}

# The Federal Reserve Board's aggregate global indicator amounts in US dollars, in the order of
# PUBLISHED: Federal Register documents 2024-29981 and 2025-22964.
_FED = {
    "total_exposures": (115_205_051_188_518, 115_610_567_459_028),
    "intra_financial_assets": (11_253_226_663_114, 11_744_530_471_538),
    "intra_financial_liabilities": (11_388_383_441_235, 11_549_951_568_929),
    "securities_outstanding": (19_247_590_871_111, 20_989_667_733_564),
    "payments": (3_527_103_136_881_927, 3_583_068_096_731_293),
    "assets_under_custody": (219_479_268_261_988, 236_728_086_197_216),
    "underwriting": (7_962_804_019_185, 9_458_987_280_583),
    "otc_derivatives": (733_514_990_056_729, 743_719_670_668_380),
    "trading_afs_securities": (4_278_831_961_372, 4_617_580_286_026),
    "level3_assets": (803_127_442_989, 785_843_290_915),
    "cross_jurisdictional_claims": (28_416_427_492_687, 27_556_319_815_579),
    "cross_jurisdictional_liabilities": (23_524_643_383_930, 22_625_378_519_775),
}
_SCALES = {"one": 1, "unit": 1, "dollar": 1, "thousand": 1e3, "million": 1e6, "billion": 1e9}
_COLUMNS = {
    "indicator": Column("text", required=True),
    "amount": Column("number", required=True, low=0),
}


def read(path: PathLike) -> dict[str, float]:
    """A file's `amount` for each `indicator`, in whatever unit it is written."""
    findings = Findings()
    parts = files.one_table(Path(path).expanduser(), "denominators", _COLUMNS, Dialect(), findings)
    table = Table(parts, _COLUMNS, findings)
    table.require_unique("indicator")
    table.flag(table.frame["amount"] == 0, "amount", "cannot be a denominator")
    if table.frame.empty and not findings.problems:
        findings.refuse(str(path), "has no rows")
    findings.raise_problems()
    warn_of(findings.notes)
    return dict(zip(table.frame["indicator"], table.frame["amount"].tolist(), strict=True))


def published(name: str, data: Provenance) -> dict[str, float]:
    """One of the `PUBLISHED` sets, in the unit of the data that it is to score."""
    name = choose("set of denominators", name, PUBLISHED)
    scale = _SCALES.get(folded(data.unit).removesuffix("s"))
    if data.currency != "USD" or scale is None:
        raise InputError(
            f"The {name} denominators need a dataset with the currency USD and the unit one, "
            f"thousand, million or billion. This one has {data.currency or 'no currency'} and "
            f"{data.unit or 'no unit'}. Give a file of denominators that match it."
        )
    if data.as_of != PUBLISHED[name]:
        log.warning(
            "The %s denominators are for %s, but the data is %s.",
            name,
            PUBLISHED[name],
            f"for {data.as_of}" if data.as_of else "undated",
        )
    place = list(PUBLISHED).index(name)
    return {indicator: amounts[place] / scale for indicator, amounts in _FED.items()}
