"""Choose the packages that count: one date, one scope for each filer, and no report twice."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import TypeVar

from knockon.loaders.core import files
from knockon.loaders.core.request import Request
from knockon.loaders.formats.corep import codes
from knockon.loaders.formats.corep.packages import CONSOLIDATED, INDIVIDUAL, UNSTATED, Package
from knockon.schema.errors import InputError, counted, listed
from knockon.schema.tables import Findings

Item = TypeVar("Item")
Key = TypeVar("Key", bound=Hashable)


def grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    groups: dict[Key, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def in_use(packages: Iterable[Package]) -> list[Package]:
    return [package for package in packages if not package.unused]


def choose(
    packages: Sequence[Package], as_of: dt.date | None, scope: str, findings: Findings
) -> dt.date:
    """Mark each package that does not count with the reason, and return the reporting date."""
    date = _one_date(in_use(packages), as_of, findings)
    for versions in grouped(in_use(packages), lambda p: (p.filer, p.scope, p.module)).values():
        _latest(versions, findings)
    _one_scope(in_use(packages), scope, findings)
    _one_of_each_list(in_use(packages), findings)
    return date


def one_currency(packages: Sequence[Package], request: Request) -> tuple[str | None, list[str]]:
    """Set each package's rate. Returns the dataset's currency, and the conversions made."""
    used = sorted({package.currency for package in packages if package.currency})
    if not used:
        return request.currency, []
    own = [code for code in used if request.rates.get(code, 1) == 1]
    currency = request.currency or (own[0] if len(own) == 1 else None)
    if currency is None and len(used) == 1:
        currency = used[0]
    foreign = [code for code in used if code != currency]
    lacking = [code for code in foreign if not 0 < request.rates.get(code, 0) < float("inf")]
    if currency is None or lacking:
        filers = grouped(packages, lambda package: package.currency)
        who = "; ".join(f"{c} ({listed(sorted({p.filer for p in filers[c]}), 3)})" for c in used)
        needed = f"the price of {listed(lacking)} in {currency}" if currency else "the rates"
        raise InputError(
            f"The packages are in {who}. Give the dataset's currency with --currency, and "
            f"{needed} with --fx."
        )
    if request.rates.get(currency, 1) != 1:
        raise InputError(f"The rate of {currency} must be 1, because it is the dataset's currency.")
    for package in packages:
        package.rate = request.rates.get(package.currency, 1.0)
    return currency, [
        f"Filings in {code} are converted at {request.rates[code]} {currency}." for code in foreign
    ]


def _leave_out(packages: Sequence[Package], reason: str, findings: Findings) -> None:
    for package in packages:
        package.unused = reason
    if packages:
        findings.notes.append(f"Set aside, as {reason}: {listed(p.name for p in packages)}.")


def _one_date(packages: Sequence[Package], as_of: dt.date | None, findings: Findings) -> dt.date:
    dates = sorted({package.date for package in packages})
    # Funding is filed monthly and large exposures quarterly, so the last date may have no network.
    with_exposures = [package.date for package in packages if codes.EXPOSURES in package.tables]
    findings.periods.update(with_exposures or dates)
    date = as_of or max(with_exposures or dates)
    if date not in dates:
        raise InputError(f"There is no package for {date}, only for {listed(dates)}.")
    for package in packages:
        if package.date != date:
            package.unused = "another date"
    if len(dates) > 1:
        note = f"Took the packages for {date}. Give --as-of for those of "
        note += f"{listed(other for other in dates if other != date)}."
        if lost := {p.filer for p in packages} - {p.filer for p in in_use(packages)}:
            note += f" Nothing was filed for that date by {listed(sorted(lost))}."
        findings.notes.append(note)
    return date


def _latest(versions: Sequence[Package], findings: Findings) -> None:
    """A resubmission replaces the whole of the earlier report."""
    if len(versions) == 1:
        return
    latest = max(versions, key=lambda package: package.created)
    content = _content(latest)
    copies = [p for p in versions if p is not latest and _content(p) == content]
    earlier = [p for p in versions if p is not latest and p not in copies]
    for package in earlier:
        if package.created in ("", latest.created):
            cause = (
                f"differs from {latest.parameters.parent}, the same report by {latest.filer}, and "
                "their names do not show which is later. Remove one"
            )
            findings.refuse(str(package.parameters.parent), cause)
    _leave_out(copies, "a copy of another package", findings)
    _leave_out(earlier, "replaced by a resubmission", findings)


def _content(package: Package) -> tuple[str, ...]:
    return (package.currency, *files.fingerprints(package.tables.values()))


def _one_of_each_list(packages: Sequence[Package], findings: Findings) -> None:
    """Two reports that seem to be of different modules must not both give the same exposures."""
    first: dict[tuple[str, str], Package] = {}
    for package in packages:
        for template in sorted(package.tables.keys() & codes.LISTS):
            if (other := first.setdefault((package.filer, template), package)) is not package:
                cause = f"is also in {other.name}, for the same filer and date. Remove one"
                findings.refuse(str(package.tables[template]), cause)


def _one_scope(packages: Sequence[Package], preferred: str, findings: Findings) -> None:
    """Exposures of one scope against the capital of another would give false ratios."""
    order = [preferred, CONSOLIDATED, INDIVIDUAL, UNSTATED]

    def rank(package: Package) -> tuple[bool, int, str]:
        place = order.index(package.scope) if package.scope in order else len(order)
        return package.module != "corep_le", place, package.scope

    took, lost = [], []
    for filer, own in grouped(packages, lambda package: package.filer).items():
        scope = min(own, key=rank).scope
        others = [package for package in own if package.scope != scope]
        for package in others:
            package.unused = f"the filer's {scope} filing is used instead"
        if others:
            took.append(f"{filer} ({scope})")
        if modules := {p.module for p in others} - {p.module for p in in_use(own)}:
            lost.append(f"{filer} ({', '.join(sorted(modules))})")
    if took:
        findings.notes.append(
            f"Took one scope for {counted(len(took), 'filer')} with several: {listed(took)}."
        )
    if lost:
        findings.notes.append(f"Filed only at another scope, so not used: {listed(lost)}.")
