"""Turn the ten largest sources of funding (C 67) into contracts that no lender has reported."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from knockon.loaders.formats.corep import codes
from knockon.loaders.formats.corep.facts import Record
from knockon.loaders.formats.corep.links import Link, Remarks
from knockon.loaders.formats.corep.parties import Parties
from knockon.loaders.formats.corep.selection import grouped
from knockon.schema.tables import Findings

_TOP_TEN, _ALL_OTHER = ("0010",), ("0120",)
_LAYERS = {
    "unsecured_wholesale": "deposit",
    "intragroup_unsecured": "deposit",
    "securities_financing": "repo",
    "covered_bonds": "bond",
    "asset_backed_securities": "bond",
}
# C 67 leaves out derivatives, and shares and commitments are no funding received.
_FUNDED = ("debt", "unspecified")
# The two sides value a claim differently, so only a wider gap is worth a note.
_AGREEMENT = 0.1

_Reported = tuple[Link, Record]


def links(
    records: Sequence[Record],
    parties: Parties,
    covered: Mapping[str, str],
    remarks: Remarks,
    findings: Findings,
) -> list[_Reported]:
    found = []
    for record in _providers(records):
        filer, provider = record.package.filer, parties.listed_in(record)
        lender = covered.get(provider, provider)
        if "amount" not in record.numbers and record.texts:
            cause = f"row {record.key[0]} of C 67 names a counterparty but has no amount received"
            findings.refuse(record.source, cause, row=record.line)
        elif not record.numbers.get("amount"):
            record.set_aside("no funding")
        elif lender == filer:
            record.set_aside("a claim of the filer on itself")
            remarks.add("Set aside, as funding from the filer itself or its own group", filer)
        else:
            product = record.texts.get("product", "unspecified")
            link = Link(
                id=f"{filer}/C67/{record.key[0]}",
                lender=lender,
                borrower=filer,
                type=_LAYERS.get(product, "loan"),
                amount=record.numbers["amount"],
                instrument=product,
                template="C 67",
                reported_by=filer,
                counterparty=provider if provider != lender else None,
                residual_maturity_days=record.numbers.get("residual_maturity_days"),
            )
            found.append((link, record))
    return found


def total(records: Sequence[Record], remarks: Remarks) -> float | None:
    """All of one filer's funding, if it reports what lies beyond the top ten."""
    rows = {record.key: record for record in records if record.template == codes.FUNDING}
    amounts = {key: row.numbers["amount"] for key, row in rows.items() if "amount" in row.numbers}
    named = [record.numbers.get("amount", 0.0) for record in _providers(records)]
    if _TOP_TEN in amounts:
        stated = rows[_TOP_TEN]
        slack = sum(record.rounding for record in (stated, *_providers(records)))
        if abs(amounts[_TOP_TEN] - sum(named)) > slack:
            remarks.add("The top ten in C 67 do not add up to their total", stated.package.filer)
        stated.set_aside("the total of the top ten")
    return sum(named) + amounts[_ALL_OTHER] if _ALL_OTHER in amounts else None


def unreported(
    funding: Sequence[_Reported],
    exposures: Sequence[Link],
    groups: Mapping[str, str],
    remarks: Remarks,
) -> list[Link]:
    """The funding that is not already among the lenders' own `exposures`.

    Where the lender reports the same pair, its figure stands. Either side may instead name a
    whole group; then only the funding beyond what the group's lenders report is kept.
    """
    debts = [link for link in exposures if link.instrument in _FUNDED]
    by_pair = grouped(debts, lambda link: (link.lender, link.borrower))
    unmatched = {link: link.amount for link in debts}
    others = []
    for pair, rows in grouped(funding, lambda row: (row[0].lender, row[0].borrower)).items():
        if pair not in by_pair:
            others += rows
            continue
        _confirm(by_pair[pair], rows, remarks)
        _use_up(by_pair[pair], sum(link.amount for link, _ in rows), unmatched)

    by_borrower = grouped(debts, lambda link: link.borrower)
    kept = []
    for link, record in others:
        head = groups.get(link.borrower, link.borrower)
        on_group = [debt for debt in by_borrower.get(head, []) if debt.whole_group]
        candidates = [
            debt
            for debt in (*by_borrower.get(link.borrower, []), *on_group)
            if link.lender in (debt.lender, groups.get(debt.lender))
        ]
        beyond = _use_up(candidates, link.amount, unmatched)
        if beyond < link.amount:
            sentence = "Funding is reduced by what lenders report under a group's name"
            remarks.add(sentence, f"{link.lender} to {link.borrower}")
            if beyond <= 2 * record.rounding:
                record.set_aside("a link that the lender also reports")
                continue
            link.amount, link.borrower_amount = beyond, link.amount
        kept.append(link)
    return kept


def _providers(records: Sequence[Record]) -> list[Record]:
    return [
        record
        for record in records
        if record.template == codes.FUNDING and record.key not in (_TOP_TEN, _ALL_OTHER)
    ]


def _confirm(debts: Sequence[Link], rows: Sequence[_Reported], remarks: Remarks) -> None:
    """Keep the borrower's figure beside the lender's."""
    lent, received = sum(debt.amount for debt in debts), sum(link.amount for link, _ in rows)
    for debt in debts:
        debt.borrower_amount = received * (debt.amount / lent)
    for _, record in rows:
        record.set_aside("a link that the lender also reports")
    if abs(lent - received) > _AGREEMENT * max(lent, received):
        remarks.add(
            f"Lender and borrower differ by over {_AGREEMENT:.0%}: took the lender's figure",
            f"{debts[0].lender} to {debts[0].borrower} ({lent:,.0f} against {received:,.0f})",
        )


def _use_up(debts: Sequence[Link], amount: float, unmatched: dict[Link, float]) -> float:
    """Set funding against debts, each no more than once, and return what remains of it."""
    for debt in debts:
        matched = min(amount, unmatched[debt])
        unmatched[debt] -= matched
        amount -= matched
    return amount
