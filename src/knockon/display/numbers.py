"""Amounts, shares and counts, as a person reads them."""

from __future__ import annotations

import math
from dataclasses import dataclass

_POWERS = {"one": 0, "thousand": 3, "million": 6, "billion": 9, "trillion": 12}
_WORDS = {power: word if power else "" for word, power in _POWERS.items()}
_TABLE_DIGITS = 7
MINUS = "\N{MINUS SIGN}"


@dataclass(frozen=True)
class Unit:
    """`stored` is the dataset's unit. The page's tables are in `shown`: stored / `divisor`.

    `power` is that of ten in the stored unit; None if it is not known, and nothing is rescaled.
    """

    currency: str
    power: int | None
    stored: str
    shown: str
    divisor: float = 1.0

    @classmethod
    def of(cls, currency: str | None, unit: str | None, largest: float) -> Unit:
        power = _POWERS.get((unit or "").lower().removesuffix("s"))
        if power is None or not currency:
            label = f"{currency or ''} {unit if unit and power != 0 else 'units'}".strip()
            return cls("", None, label, label)
        shown = power
        while largest >= 10 ** (_TABLE_DIGITS + shown - power) and shown + 3 in _WORDS:
            shown += 3
        stored, label = (f"{currency} {_WORDS[each]}".strip() for each in (power, shown))
        return cls(currency, power, stored, label, 10.0 ** (shown - power))

    def amount(self, value: float) -> str:
        """For a sentence: 'EUR 2.41 trillion'."""
        if self.power is None:
            return f"{rounded(value)} {self.stored}"
        whole = float(f"{value * 10**self.power:.3g}")
        power = max((each for each in _WORDS if each > 3 and abs(whole) >= 10**each), default=0)
        return f"{self.currency} {rounded(whole / 10**power)} {_WORDS[power]}".strip()


def rounded(value: float) -> str:
    """Whole from 100, and to three digits below that."""
    return (f"{value:,.0f}" if abs(value) >= 100 else f"{value + 0:.3g}").replace("-", MINUS, 1)


def places(largest: float) -> int:
    """Decimals that give a column's largest value four digits."""
    return min(max(3 - math.floor(math.log10(largest)), 0), 8) if 0 < largest < math.inf else 0


def fixed(value: float, decimals: int) -> str:
    """A value too small to show is never passed off as zero."""
    if value and not round(value, decimals):
        return f"{'<' if value > 0 else '>' + MINUS}{10**-decimals:.{decimals}f}"
    return f"{value + 0:,.{decimals}f}".replace("-", MINUS)


def percent(share: float) -> str:
    if math.isclose(share, 1, rel_tol=1e-12) or not share:
        return f"{share + 0:.0%}"
    return ">99.9%" if 0.9995 <= share < 1 else f"{fixed(share * 100, 1)}%"


def ratio(share: float) -> str:
    """With two decimals, so that 4.46% is not taken for a minimum of 4.5%."""
    return f"{fixed(share * 100, 2)}%"


def points(value: float) -> str:
    """Basis points, whole from 10."""
    return fixed(value, int(0 < abs(value) < 10))


def given_percent(share: float) -> str:
    """A share that the user chose, with all its digits."""
    return f"{share * 100:.10g}%"
