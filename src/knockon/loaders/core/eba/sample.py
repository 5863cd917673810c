"""Turn the figures of an exercise's banks into native tables that can be stressed."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

import pandas as pd

from knockon.loaders.core.request import Input, built_table
from knockon.schema.errors import counted, listed
from knockon.schema.ownership import has_check_digits
from knockon.schema.system import Provenance
from knockon.schema.tables import Findings, RawTable

Incomplete: TypeAlias = Literal["refuse", "skip"]

_ISO = {"UK": "GB", "EL": "GR"}
_EQUITY = {"cet1": "CET1 capital", "tier1": "Tier 1 capital", "book_equity": "book equity"}
_ADVERSE = ("cet1", "tier1", "rwa", "leverage_exposure")
# Parts may exceed their total by this share before it is more than rounding.
_ROUNDING = 1e-4
# A footnote mark ends a name. A bare digit is one only after a legal form: N26 is a name.
_FOOTNOTE = re.compile(
    r"(?:\s*(?:\(\d\)|\[\d\]|\(\*+\)|[*†‡⁽⁾⁰¹²³⁴-⁹]+))+$"
    r"|(?:(?<=[A-Za-z]\.)|(?<= (?:AB|AG|AS|eG|NV|SA|SE))|(?<= (?:A/S|ASA|Ltd|Oyj|plc|SpA)))\d$"
)


@dataclass
class Sample:
    """`banks` has a row for each bank. `lent_in` and `sovereign` have a column for each country."""

    banks: pd.DataFrame
    findings: Findings
    lent_in: pd.DataFrame = field(default_factory=pd.DataFrame)
    sovereign: pd.DataFrame = field(default_factory=pd.DataFrame)
    assumptions: list[str] = field(default_factory=list)
    sovereign_basis: str = (
        "Each country's sovereign exposures, gross and with loans, are one asset that can be "
        "sold. Those reported only by region are in sovereign_exposure but in no holding."
    )

    def require(self, figures: Mapping[str, str], source: str, incomplete: Incomplete) -> None:
        """Refuse or leave out the banks that lack a figure. `figures` says what to call each."""
        for column, what in figures.items():
            lacking = self.banks.index[self._figure(column).isna()]
            if incomplete == "skip" and 0 < len(lacking) < len(self.banks):
                self.banks = self.banks.drop(lacking)
                self.assumptions.append(f"Left out, with no {what}: {listed(lacking, 20)}.")
                continue
            hint = "; incomplete=skip leaves such banks out" * (len(lacking) < len(self.banks))
            if len(lacking):
                who = "bank {} has" if len(lacking) == 1 else "banks {} have"
                self.findings.refuse(source, f"{who.format(listed(lacking, 20))} no {what}{hint}")
        self.findings.raise_problems()

    def take_equity(self, column: str, called: str | None = None) -> None:
        self.banks["equity"] = self._figure(column)
        self.assumptions.append(f"Equity is {called or _EQUITY[column]}.")

    def fill_total_assets(self, stand_ins: Mapping[str, pd.Series[float]]) -> None:
        """Where total assets are missing or cannot be right, take the first figure that can."""
        total = self._figure("total_assets")
        held = self.sovereign.sum(axis=1).reindex(self.banks.index, fill_value=0)
        least = held + self._figure("interbank_assets").fillna(0)
        assumed = pd.Series(False, self.banks.index)
        for name, values in stand_ins.items():
            values = values.reindex(self.banks.index)
            absent = ~(total > 0) & (values > 0)
            too_small = (total > 0) & (total < least) & (values >= least)
            for taken, which in (
                (absent, "with none reported"),
                (too_small, "whose figure is below their exposures to institutions and states"),
            ):
                if taken.any():
                    self.assumptions.append(
                        f"{name} stands in for total assets at "
                        f"{counted(int(taken.sum()), 'bank')} {which} (total_assets_assumed)."
                    )
                total, assumed = total.mask(taken, values), assumed | taken
        self.banks["total_assets"] = total.where(total > 0)
        self.banks["total_assets_assumed"] = assumed
        if len(short := self.banks.index[total < least]):
            self.findings.notes.append(
                f"Exposures to institutions and states exceed total assets at {listed(short)}, so "
                "a stress run may refuse the reconstructed network. Leave them out with --where."
            )

    def add_adverse(self, adverse: pd.DataFrame, year: int) -> None:
        for name in _ADVERSE:
            if name in adverse:
                self.banks[f"adverse_{name}"] = adverse[name]
        fall = self.banks["cet1"] - self._figure("adverse_cet1")
        self.banks["adverse_loss"] = fall.clip(lower=0)
        gains = f", and 0 at {counted(int((fall < 0).sum()), 'bank')} where it rises"
        self.assumptions.append(
            f"adverse_loss is the fall in capital to the end of {year} in the adverse scenario"
            f"{gains if (fall < 0).any() else ''}. It already holds the EBA's own losses on "
            "exposures to institutions."
        )

    def close(self, balance: bool) -> None:
        """Give the sample the interbank liabilities that mirror its interbank assets."""
        banks = self.banks
        owed, lent = banks["total_assets"] - banks["equity"], banks["interbank_assets"].sum()
        reported = self._figure("deposits_from_banks")
        if not reported.sum() > 0:
            share = lent / owed.sum()
            banks["interbank_liabilities"] = share * owed
            self.assumptions.append(
                "Interbank liabilities are not read from these files: every bank is taken to owe "
                f"the same share of its liabilities ({share:.1%}) to the others, so that the "
                "totals match."
            )
            return
        share = reported.sum() / owed[reported.notna()].sum()
        borrowed = reported.fillna(share * owed)
        banks["interbank_liabilities_assumed"] = reported.isna()
        self.assumptions.append("Interbank liabilities are deposits from credit institutions.")
        if gaps := int(reported.isna().sum()):
            self.assumptions.append(
                f"At {counted(gaps, 'bank')} with none reported, they are the same share of "
                f"liabilities as at the others, {share:.1%} (interbank_liabilities_assumed)."
            )
        factor = lent / borrowed.sum()
        if balance and (factor * borrowed > owed).any():
            self.findings.notes.append(
                "Interbank liabilities cannot be raised to match interbank assets without "
                "exceeding some bank's liabilities. Reconstruct with --rescale."
            )
        elif balance and factor != 1:
            borrowed *= factor
            self.assumptions.append(
                f"Every bank's interbank liabilities are scaled to {factor:.1%}, so that the "
                "totals match. deposits_from_banks keeps the reported figure."
            )
        banks["interbank_liabilities"] = borrowed

    def tables(self, labels: pd.DataFrame, provenance: Provenance) -> Input:
        """`labels` holds the banks' names and countries."""
        ids = self.banks.index
        labels = labels.reindex(index=ids, columns=["name", "country"]).astype("str")
        names = labels["name"].str.strip()
        labels["name"] = names.map(lambda name: _FOOTNOTE.sub("", name), na_action="ignore")
        labels["country"] = labels["country"].replace(_ISO)
        if len(unnamed := ids[labels["name"].isna()]) and len(unnamed) < len(ids):
            self.findings.notes.append(f"There is no name for {listed(unnamed)}.")
        if spoilt := [code for code in ids if re.fullmatch(r"\d[.,]\d+E\+?\d+", code)]:
            self.findings.notes.append(f"A spreadsheet has made a number of LEI {listed(spoilt)}.")
        # The EBA gives a few banking groups codes of its own.
        leis = pd.Series(ids.where([has_check_digits(code) for code in ids]), ids, dtype="str")
        parts = [pd.DataFrame({"lei": leis, "type": "bank"}), labels, self.banks]
        table = pd.concat([*parts, self._by_country()], axis=1).rename_axis("id")
        raw = {"institutions": [built_table("the EBA's banks in order of their codes", table)]}
        raw |= self._holdings()
        return Input(raw, replace(provenance, assumptions=tuple(self.assumptions)))

    def _figure(self, column: str) -> pd.Series[float]:
        return self.banks.reindex(columns=[column])[column].astype("float64")

    def _by_country(self) -> pd.DataFrame:
        parts = self.lent_in.reindex(self.banks.index).sort_index(axis=1)
        ratio = parts.sum(axis=1) / self._figure("interbank_assets")
        if len(over := ratio.index[ratio > 1 + _ROUNDING]):
            self.assumptions.append(
                f"Exposures to institutions by country exceed their total at {listed(over)}, and "
                "are scaled down to it."
            )
        return parts.div(ratio.where(ratio > 1, 1), axis=0).add_prefix("interbank_assets_")

    def _holdings(self) -> dict[str, list[RawTable]]:
        held = self.sovereign.reindex(self.banks.index).sort_index(axis=1).add_prefix("sovereign-")
        rows = held.rename_axis("holder").reset_index()
        rows = rows.melt("holder", var_name="asset", value_name="amount")
        rows = rows[rows["amount"] > 0].sort_values(["holder", "asset"], ignore_index=True)
        if rows.empty:
            return {}
        assets = pd.DataFrame({"id": sorted(set(rows["asset"])), "asset_class": "government"})
        assets["country"] = assets["id"].str.removeprefix("sovereign-")
        self.assumptions.append(self.sovereign_basis)
        return {
            "holdings": [built_table("the sovereign exposures", rows)],
            "assets": [built_table("the sovereigns", assets)],
        }
