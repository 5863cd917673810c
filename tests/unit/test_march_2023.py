import pandas as pd
import pytest

import knockon
from knockon.studies.march_2023 import record
from tests.unit.test_call_reports import SCHEDULES, write

SVB = "802866"


def synthetic(folder, **more):
    """Bank 1 files the consolidated items, and holds a quarter of its securities to maturity."""

    def filed(own, others):
        items = {f"RCFD{item}": [amount, "", ""] for item, amount in own.items()}
        return items | {f"RCON{item}": ["", *pair] for item, pair in others.items()}

    securities, loans = (
        dict.fromkeys(map("A{}".format, numbers), 0)
        for numbers in (range(549, 563), range(564, 576))
    )
    securities |= {"1754": 50, "1771": 40, "1772": 170, "1773": 150}
    schedules = {
        "RCB": filed(securities | {"A553": 200}, dict.fromkeys(securities, (0, 0))),
        "RCCI": SCHEDULES["RCCI"]
        | filed(loans | {"A572": 300}, dict.fromkeys(loans, (0, 0)) | {"A569": (100, 90)}),
        "RC": SCHEDULES["RC"] | {"RCON6631": [70, 30, 8], "RCFD3545": [25, "", ""]},
        "RCE": SCHEDULES["RCE"] | {"RCONJ474": [5, 3, 1]},
    }
    return write(folder, "12312022", **schedules | more)


def test_call_reports_give_holdings_losses_and_runnable_deposits(tmp_path):
    system = knockon.read(synthetic(tmp_path))
    banks = system.institutions
    assert banks[["unrealised_loss_htm", "unrealised_loss_afs"]].iloc[0].tolist() == [10, 20]
    assert banks["runnable_deposits"].tolist() == [175, 33, 9]
    assert system.holdings[["holder", "asset", "amount"]].values.tolist() == [
        ["1", "trading_assets", 25],
        ["1", "bonds_5-15y_afs", 150],
        ["1", "bonds_5-15y_htm", 50],
        ["1", "other_loans_1-3y", 300],
        ["2", "home_loans_over-15y", 100],
        ["30", "home_loans_over-15y", 78],  # of 100, cash is 15 and interbank assets 7
    ]
    curve = {"years": [1.0], "yield_before": [0.0], "yield_after": [0.02]}
    lost = knockon.simulate(system, rate_shock=curve).institutions["unrealised_loss"]
    assert lost[2] == pytest.approx(90 * (1 - 1.02**-20))
    assert knockon.read(tmp_path, settings={"holdings": False}).holdings.empty


def test_uninsured_deposits_are_taken_where_they_are_filed(tmp_path):
    system = knockon.read(synthetic(tmp_path, RCO={"RCON5597": [500, 0, ""]}))
    assert system.institutions["runnable_deposits"].tolist() == [500, 0, 9]
    assert any("At 1 bank with no uninsured" in text for text in system.provenance.assumptions)


def test_loans_without_securities_are_no_holdings(tmp_path):
    system = knockon.read(synthetic(tmp_path, RCB=None))
    with pytest.raises(knockon.InputError, match="load Schedules RC-B"):
        knockon.simulate(system, rate_shock=0.02)
    with pytest.raises(knockon.InputError, match="needs unrealised_loss_htm"):
        knockon.study("march-2023", system)


def test_the_study_needs_filings_from_before_the_event(tmp_path):
    for system, cause in ((None, "--dataset"), (knockon.read(write(tmp_path)), "for 2024-06-30")):
        with pytest.raises(knockon.InputError, match=cause):
            knockon.study("march-2023", system)


def test_the_yields_are_the_federal_reserves(shared):
    table = pd.read_csv(shared / "data/ffiec_call/treasury_yields.csv").groupby("date")
    days = {day: (rows["yield_percent"] / 100).tolist() for day, rows in table}
    for quarter in record.QUARTERS:
        curve = record.to_the_eve(quarter)
        assert list(curve.yield_before) == days[str(quarter).replace("2022-12-31", "2022-12-30")]
        assert list(curve.yield_after) == days["2023-03-08"]


def test_the_books_of_december_2022(shared, tmp_path):
    found = knockon.study("march-2023", knockon.read(shared / "data/ffiec_call/20221231"))
    banks = found.tables["ranking"].set_index("id")
    reported = banks[["unrealised_loss_htm", "unrealised_loss_afs"]].sum().tolist()
    assert (reported, banks["large"].sum()) == ([340_489_844, 277_282_906], 158)
    assert banks.loc[SVB, "score"] == pytest.approx(0.72, abs=0.005)
    # Silvergate realises nothing, and so shares its rank with many.
    ranks = banks.loc[[SVB, "4114567", "2942690", "1216826"], "rank_among_large"]
    assert ranks.tolist() == [1, 7, 31, 89]
    assert len(found.tables["closed_banks"]) == 5
    assert found.findings["verdict"].dropna().tolist() == ["agrees", *["cannot tell"] * 3]
    assert "books of 2022-03-31" in found.findings["caveat"][1]
    assert "Silvergate" in found.save(tmp_path).read_text("utf-8")
