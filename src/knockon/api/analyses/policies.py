"""What-ifs and rescues."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from annotated_types import Gt

from knockon.analytics.rescue.planning import HARMS
from knockon.analytics.rescue.problem import Goal
from knockon.api.analyses.findings import Analysis, Asked, Columns, Findings, Plot, Table
from knockon.schema.parameters import Rare, Shown, Size, Unit

_PAIRED: Columns = {
    "defaulted": ("Defaults", "flag"),
    "capital_status": ("Capital", "term"),
    "loss": ("Loss", "amount"),
    "equity_after": ("Equity after", "amount"),
}


def what_if(
    asked: Asked,
    *,
    changes: Annotated[list[dict[str, Any]], Shown(metavar="CHANGES")],
    save_as: Annotated[Rare[str | None], Shown("Keep as a revision")] = None,
) -> Findings:
    """Runs one scenario without and with some changes. No run is stored.

    Args:
        changes: Each is made on the result of the one before, and all come before the shock.
        save_as: A name under which to store the changed system.
    """
    found = asked.dataset.what_if(changes, save_as=save_as, **asked.options)
    columns = {
        f"{name}_{side}": (f"{label}, {side}", unit)
        for name, (label, unit) in _PAIRED.items()
        for side in ("baseline", "changed")
    }
    columns |= {"capital_received": ("Capital received", "amount"), "gain": ("Gain", "amount")}
    rows = found.institutions.sort_values("gain", key=abs, ascending=False, kind="stable")
    rows = rows[list(dict.fromkeys([*rows.filter(["id", "name", "gain"]), *rows]))]
    return Findings(
        found.headline,
        {
            "summary": Table("Beside the baseline", found.summary, by_row="figure"),
            "institutions": Table("Institutions", rows, columns),
            "money": Table("Where the money goes", found.money, {"change": ("Change", "count")}),
        },
        Plot.of_largest("The largest gains, and any losses", None, rows, {"Gain": rows["gain"]}),
        revision=save_as,
    )


def rescue(
    asked: Asked,
    *,
    goal: Goal = "unpaid",
    budget: Size | None = None,
    time_limit: Rare[Annotated[float, Gt(0)]] = 60.0,
) -> Findings:
    """Finds who should get how much, and what each budget would achieve. No run is stored.

    Args:
        goal: The harm to remove: unpaid debt, defaults, or breaches of banks' capital minimum.
        budget: The most to spend, in the dataset's unit. With none, the goal is met in full.
        time_limit: Seconds after which the best found is given, and as long again for the curve.
    """
    found = asked.dataset.rescue(goal=goal, budget=budget, time_limit=time_limit, **asked.options)
    unit: Unit = "amount" if goal == "unpaid" else "count"
    drawn = {"harm": "With the best rescue found", "largest_first": "Helping the largest first"}
    columns = {name: (f"{HARMS[goal]} {text.lower()}", unit) for name, text in drawn.items()}
    columns |= {"budget": ("Budget", "amount"), "injection": ("Injection", "amount")}
    curve = found.curve
    amounts: Literal["x", "xy"] = "xy" if unit == "amount" else "x"
    axes, budgets = ("Budget", HARMS[goal]), curve["budget"].tolist()
    lines = {text: curve[name].tolist() for name, text in drawn.items()}
    return Findings(
        found.headline,
        {
            "injections": Table("Injections", found.injections, columns),
            "curve": Table("By budget", curve, columns),
        },
        Plot("The rescue curve", "points", *axes, budgets, lines, amounts),
    )


ANALYSES = (
    Analysis("what-if", "What if", what_if, "scenario"),
    Analysis("rescue", "Rescue", rescue, "scenario"),
)
