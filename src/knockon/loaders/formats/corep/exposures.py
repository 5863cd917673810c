"""Turn one filer's large exposures into contracts, counting each client once.

C 28 has a row for each group of connected clients and each client in none. C 29 repeats a
group's exposure by member.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from knockon.loaders.formats.corep import codes
from knockon.loaders.formats.corep.facts import Record
from knockon.loaders.formats.corep.links import Link, Remarks
from knockon.loaders.formats.corep.parties import Parties
from knockon.loaders.formats.corep.selection import grouped
from knockon.schema import connections
from knockon.schema.errors import listed
from knockon.schema.tables import Findings
from knockon.schema.totals import is_total_label, may_be_total_label

# Commitments and protection bought are contingent: they are on neither side's balance sheet.
_LAYERS = {
    "debt": "loan",
    "equity": "equity",
    "derivatives": "derivative",
    "off_balance_sheet": "guarantee",
    "indirect": "guarantee",
    "underlying_assets": "loan",
    "unspecified": "loan",
}


@dataclass(eq=False)
class _Exposure:
    """`parts` add up to the exposure value before exemptions and mitigation."""

    record: Record
    client: str
    group: str
    parts: dict[str, float]
    limit: float | None
    whole_group: bool = False
    other_groups: list[str] = field(default_factory=list)

    @property
    def amount(self) -> float:
        return sum(self.parts.values())

    def __str__(self) -> str:
        return f"{self.record.package.filer} to {self.client}"


def links(
    records: Sequence[Record],
    parties: Parties,
    covered: Mapping[str, str],
    remarks: Remarks,
    findings: Findings,
) -> list[Link]:
    """The contracts of the one filer whose `records` these are."""
    totals, members = (
        [_exposure(r, parties, remarks, findings) for r in records if r.template == template]
        for template in (codes.EXPOSURES, codes.MEMBERS)
    )
    totals, members = (_less_sums(rows, parties, remarks, findings) for rows in (totals, members))
    by_group = grouped(members, lambda member: member.group)
    headed = set(by_group)
    counted = _once_each(members, totals, remarks)
    by_client = {member.client: [member] for member in counted}
    for total in totals:
        # A client may have a row of its own in C 28 and also be a member of another group.
        if total.client not in headed and total.client in by_client:
            by_client[total.client][0].other_groups.append(total.client)
        within = by_group.pop(total.client, None) or by_client.get(total.client)
        if within is None:
            total.whole_group = total.record.texts.get("client") == "group"
            counted.append(total)
        elif _leaves_remainder(total, within, remarks):
            counted.append(total)
        else:
            total.record.set_aside("a group's total, counted through its members")
    bare = [total for total in totals if total.whole_group and total.client not in headed]
    for first, *_ in by_group.values():
        _no_total(first, bare, remarks, findings)
    for exposure in counted:
        if not (exposure.whole_group or parties.is_listed(exposure.client)):
            remarks.add("Clients that no C 27 describes", exposure.client)
    return [link for exposure in counted for link in _contracts(exposure, covered, remarks)]


def _exposure(record: Record, parties: Parties, remarks: Remarks, findings: Findings) -> _Exposure:
    filer, numbers = record.package.filer, record.numbers
    client, group = parties.id(filer, record.key[0]), parties.id(filer, record.key[-1])
    found = _Exposure(record, client, group, {}, numbers.get("limit_amount"))
    parts = {name: numbers[name] for name in _LAYERS if numbers.get(name)}
    original = numbers.get("original", sum(parts.values()))
    gap, slack = original - sum(parts.values()), record.rounding * (len(parts) + 1)
    if gap > slack:
        parts["unspecified"] = gap
    elif gap < -slack:
        remarks.add("The instruments add up to more than the original exposure", str(found))

    deducted = numbers.get("deducted", 0.0)
    amount = numbers.get("exposure", max(original - numbers.get("provisions", 0) - deducted, 0))
    if "exposure" not in numbers:
        if not parts and "original" not in numbers:
            cause = f"{record.key[0]} has neither an exposure value nor an original exposure"
            findings.refuse(record.source, cause, row=record.line)
        remarks.add("No exposure value: took the original exposure less its deductions", str(found))
    if found.limit is None and "relief" in numbers:
        found.limit = max(amount - numbers["relief"], 0.0)
        remarks.add("No value after exemptions and mitigation: subtracted them", str(found))
    if found.limit is not None and found.limit > amount + 2 * record.rounding:
        remarks.add("The exposure is larger after exemptions and mitigation", str(found))

    # What is deducted from CET1 or Additional Tier 1 is mostly holdings of capital.
    if "equity" in parts and len(parts) > 1:
        parts["equity"] = max(parts["equity"] - deducted, 0.0)
    found.parts = _scaled(parts, amount)
    return found


def _scaled(parts: Mapping[str, float], amount: float) -> dict[str, float]:
    total = sum(parts.values())
    if total == amount:
        return {name: part for name, part in parts.items() if part > 0}
    shares = {name: part / total for name, part in parts.items() if part > 0}
    return {name: amount * share for name, share in (shares or {"unspecified": 1.0}).items()}


def _less_sums(
    rows: Sequence[_Exposure], parties: Parties, remarks: Remarks, findings: Findings
) -> list[_Exposure]:
    """The templates have no total row, but a package made from a spreadsheet may.

    A client's own code can also be Total, so the figures decide.
    """
    labels = pd.Series([row.record.key[0] for row in rows], dtype="str")
    certain, possible = is_total_label(labels), may_be_total_label(labels)
    plain = [row for row, says_total in zip(rows, certain, strict=True) if not says_total]
    kept = []
    for row, says_total, doubt in zip(rows, certain, possible, strict=True):
        record = row.record
        if doubt and _is_sum(row, plain):
            record.set_aside("a total of other rows")
            remarks.add(
                "Set aside, as the total of other rows", f"{record.source}, row {record.line}"
            )
        elif says_total and not parties.is_listed(row.client):
            cause = (
                f"{record.key[0]!r} looks like a total, but is not the sum of the other rows. "
                "Remove it or, if it is a client, describe it in C 27"
            )
            findings.refuse(record.source, cause, row=record.line)
        else:
            kept.append(row)
    return kept


def _is_sum(row: _Exposure, rows: Sequence[_Exposure]) -> bool:
    """Whether it equals all the other rows, or those of its group."""
    others = [other for other in rows if other is not row]
    return any(
        abs(row.amount - sum(part.amount for part in parts))
        <= sum(one.record.rounding for one in (row, *parts))
        for parts in (others, [other for other in others if other.group == row.group])
        if parts
    )


def _once_each(
    members: Sequence[_Exposure], totals: Sequence[_Exposure], remarks: Remarks
) -> list[_Exposure]:
    """A client in several groups is filed under each. One row stays, and names the others."""
    size = {total.client: total.amount if total.limit is None else total.limit for total in totals}
    kept = []
    for rows in grouped(members, lambda member: member.client).values():
        first, *others = sorted(
            rows, key=lambda row: (-row.amount, -(row.limit or 0), -size.get(row.group, 0))
        )
        kept.append(first)
        for other in others:
            other.record.set_aside("a client already counted in another group")
            first.other_groups.append(other.group)
            gaps = (first.amount - other.amount, (first.limit or 0) - (other.limit or 0))
            if max(map(abs, gaps)) > first.record.rounding + other.record.rounding:
                remarks.add(
                    "A client's figures differ between its groups, so the largest count in all",
                    f"{first} (that in {first.group}, not in {other.group})",
                )
    return kept


def _leaves_remainder(total: _Exposure, members: Sequence[_Exposure], remarks: Remarks) -> bool:
    """Take the members off their group's row, and say whether anything is left on it."""
    slack = sum(row.record.rounding for row in (total, *members))
    left = total.amount - sum(member.amount for member in members)
    rest = left > slack
    if left < -slack:
        remarks.add("Members in C 29 exceed their group in C 28: took the members", str(total))
    if rest:
        remarks.add("Members in C 29 fall short of C 28: the rest goes to the head", str(total))
    beyond = {
        name: max(part - sum(member.parts.get(name, 0) for member in members), 0.0)
        for name, part in total.parts.items()
    }
    total.parts, total.whole_group = _scaled(beyond, left) if rest else {}, True
    if total.limit is not None:
        spare = total.limit - sum(member.limit or 0 for member in members)
        takers = [member for member in members if member.limit is None] + [total] * rest
        base = sum(taker.amount for taker in takers)
        for taker in takers:
            taker.limit = max(spare, 0) * (taker.amount / base) if base else 0.0
        if spare < -slack or (spare > slack and not base):
            sentence = "C 28 and C 29 differ on what counts against the limit: took C 29"
            remarks.add(sentence, str(total))
    return rest


def _no_total(
    member: _Exposure, bare: Sequence[_Exposure], remarks: Remarks, findings: Findings
) -> None:
    """A group that only C 29 has may be one of C 28's `bare` groups, under a mistyped code."""
    record = member.record
    if bare:
        cause = (
            f"the group {record.key[1]!r} is not in C 28, whose groups without members are "
            f"{listed(repr(total.record.key[0]) for total in bare)}. If it is one of them it "
            "would count twice, so make the codes agree or add its row to C 28"
        )
        findings.refuse(record.source, cause, row=record.line)
    group = f"{record.package.filer} to {member.group}"
    remarks.add("Groups with members in C 29 but no row in C 28 count all the same", group)


def _contracts(exposure: _Exposure, covered: Mapping[str, str], remarks: Remarks) -> Iterator[Link]:
    record, client, amount = exposure.record, exposure.client, exposure.amount
    filer, borrower = record.package.filer, covered.get(client, client)
    if borrower == filer:
        record.set_aside("a claim of the filer on itself")
        remarks.add("Set aside, as claims on the filer itself or its own group", str(exposure))
        return
    if not amount:
        record.set_aside("no exposure")
        return
    template = codes.label(record.template)[:4]
    group, *others = (covered.get(one, one) for one in (exposure.group, *exposure.other_groups))
    for instrument, part in exposure.parts.items():
        yield Link(
            id=f"{filer}/{template.replace(' ', '')}/{client}/{instrument}",
            lender=filer,
            borrower=borrower,
            type=_LAYERS[instrument],
            amount=part,
            instrument=instrument,
            template=template,
            reported_by=filer,
            limit_amount=None if exposure.limit is None else exposure.limit * (part / amount),
            connected_group=group,
            other_groups=connections.other_groups(others, group),
            counterparty=client if client != borrower else None,
            whole_group=exposure.whole_group or None,
        )
