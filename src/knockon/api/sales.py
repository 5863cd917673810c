"""Who sold what in a stored run, summed for the workbench and the reports."""

from __future__ import annotations

import pandas as pd

NOT_RECORDED = (
    "This run does not record who sold what: an earlier knockon stored it, or its model does not "
    "say. With a built-in model, run the scenario again to see."
)


def by_seller(sales: pd.DataFrame) -> pd.DataFrame:
    """Each seller's `amount` and `share` of all sales, and the `asset` that it sold most of."""
    groups = sales.sort_values("amount", ascending=False, kind="stable").groupby("id")
    rows = groups.agg(amount=("amount", "sum"), asset=("asset", "first")).reset_index()
    rows.insert(2, "share", rows["amount"] / rows["amount"].sum())
    return rows.sort_values("amount", ascending=False, kind="stable", ignore_index=True)


def largest(sales: pd.DataFrame, sellers: int = 10, assets: int = 6) -> pd.DataFrame:
    """The largest sellers' `id` and `name`, and then a column for each asset that they sold most.

    Their other sales are summed in a last column, whose name says how many assets it holds.
    """
    ids = by_seller(sales)["id"].head(sellers)
    own = sales[sales["id"].isin(ids)]
    table = own.pivot_table("amount", "id", "asset", "sum", fill_value=0.0).loc[ids]
    table = table[table.sum().sort_values(ascending=False, kind="stable").index]
    if len(rest := table.columns[assets:]) > 1:
        table = table.drop(columns=rest).join(table[rest].sum(axis=1).rename(f"{len(rest)} others"))
    who = own.drop_duplicates("id").set_index("id").loc[ids, ["name"]].reset_index()
    return pd.concat([who, table.reset_index(drop=True)], axis=1)
