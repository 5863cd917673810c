import pandas as pd
import pytest

import knockon
from tests.system_wide_cases import random_tables

COLUMNS = [
    *("id", "defaulted", "default_round", "default_cause", "equity_after"),
    *("cet1_ratio_after", "leverage_ratio_after", "lcr_after"),
    *("loss_exposure", "loss_fire_sale", "loss_collateral", "loss_derivatives"),
]


def test_a_stored_system_gives_the_same_run_and_keeps_it(db):
    tables, shock = random_tables(1), {"fail": "I0", "prices": {"corporate": 0.1}}
    expected = knockon.simulate(knockon.read(tables), "system-wide", **shock)
    assert (expected.institutions.filter(regex="^loss_") != 0).any().all()
    data = db.load(tables, "d")
    data.stress("system-wide", **shock)

    nodes = data.query("MATCH (n:Institution {dataset: $dataset}) RETURN properties(n) AS n")
    stored, rows = (
        frame[COLUMNS].set_index("id").sort_index().astype({"default_round": "float64"})
        for frame in (pd.DataFrame(nodes["n"].tolist()), expected.institutions)
    )
    pd.testing.assert_frame_equal(stored, rows, check_dtype=False, atol=1e-8)
    paths = data.query(
        "MATCH (:Run {dataset: $dataset})-[p:PRICED]->(a:Asset) RETURN a.id AS id, p.path AS path"
    )
    assert sorted(paths["id"]) == sorted(expected.prices)
    for asset, path in zip(paths["id"], paths["path"], strict=True):
        assert path == pytest.approx(expected.prices[asset].tolist())
    sold = data.query("sales")[["id", "asset", "amount"]]
    assert len(sold) > 1
    pd.testing.assert_frame_equal(sold, expected.sales, check_dtype=False, atol=1e-8)
    causes = data.query(
        "MATCH (:DefaultEvent {dataset: $dataset})-[c:CAUSED_BY]->() RETURN c.amount"
    )
    assert causes.iloc[:, 0].sum() == pytest.approx(expected.causes["amount"].sum())
