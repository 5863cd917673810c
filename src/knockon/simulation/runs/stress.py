"""Run one case, and describe what happened."""

from __future__ import annotations

import json
import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cache
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from knockon.display import figures, tables
from knockon.schema.descriptions import Description
from knockon.schema.errors import InputError, counted, unknown
from knockon.schema.system import Floats
from knockon.simulation.core.case import Case
from knockon.simulation.core.rounds import Trace, not_converged
from knockon.simulation.runs import baseline, causes, headline, totals

if TYPE_CHECKING:
    from matplotlib.axes import Axes

log = logging.getLogger(__name__)

# The totals that a stored run has as properties of their own, for Cypher.
_OF_THE_SYSTEM = (
    *("cet1_ratio_before", "cet1_ratio_after", "depletion_bp", "capital_shortfall"),
    *("in_buffers", "below_minimum", "insolvent", "leverage_breaches"),
)
_NOTHING = pd.DataFrame()


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The outcome of a stress run.

    Attributes:
        institutions: A row for each: its default, its losses and, for a bank, its capital against
            its requirements. `knockon models NAME` lists the columns.
        totals: Those figures for the system, in the first row, and by country and type.
        history: Defaults and contagion loss so far, by round. Round 0 is the shock.
        causes: What each defaulter had lost when it defaulted: its `id`, the `channel`, the
            `source` (a borrower or an asset), the `amount` and its `share`. Demands for cash, and
            how they were paid, have shares of their own; in a bank run they come first.
        prices: In a fire sale, each asset's price by round, from 1 before the shock.
        sales: In a fire sale, the `amount` of each `asset` that each `id` sold, at its price before
            the shock, largest first. Collateral that a lender takes and sells counts as its sale.
        parameters: The model's parameters, the shock and the limits, enough to repeat the run.
        notes: What was assumed or left out.
        id: The stored run's id; None for a run outside the database.
        description: The model's own, with a label and a unit for each column, channel and cause.
    """

    model: str
    parameters: dict[str, Any]
    seed: int
    converged: bool
    institutions: pd.DataFrame
    history: pd.DataFrame
    causes: pd.DataFrame
    prices: pd.DataFrame | None
    notes: tuple[str, ...]
    id: str | None = None
    totals: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)
    # A plain default would stand on the class, and hide the table from `__getattr__`.
    sales: pd.DataFrame | None = field(default_factory=lambda: None, kw_only=True)
    description: Description = field(default=Description("", "", ""), kw_only=True)

    if not TYPE_CHECKING:  # which would then allow any name

        def __getattr__(self, name):
            """Build a table that `deferred` left out. If two threads do, the first one stands."""
            unread = vars(self).get("_unread", {})
            if build := unread.get(name):
                vars(self).setdefault(name, build())
                unread.pop(name, None)
            return object.__getattribute__(self, name)

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @property
    def rounds(self) -> int:
        return len(self.history) - 1

    @property
    def defaults(self) -> int:
        return int(self.institutions["defaulted"].sum())

    @property
    def headline(self) -> str:
        """The answer, in a few sentences."""
        return " ".join(
            headline.sentences(self.institutions, dict(self.totals.iloc[0]), self.parameters)
        )

    def waterfall(self, institution: str | None = None) -> pd.DataFrame:
        """From the opening CET1 ratio through each channel to the closing one.

        It is for the system, or for the bank with this id. Without any `rwa` it is empty.
        """
        rows = self.totals if institution is None else self.institutions
        if institution is not None and (rows := rows[rows["id"] == institution]).empty:
            raise unknown("institution", institution, self.institutions["id"])
        return totals.waterfall(dict(rows.iloc[0]), self.description)

    def __repr__(self) -> str:
        size = counted(len(self.institutions), "institution")
        return f"<Result of {self.model}: {self.defaults:,} of {size} in default>"

    def _repr_html_(self) -> str:
        rows = self.institutions.sort_values(["default_round", "loss"], ascending=[True, False])
        shown = ["id", "name", "default_round", "default_cause", "loss", "equity_after"]
        return tables.html(repr(self)[1:-1], rows.filter(shown), self.notes[::-1])

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the fall in the CET1 ratio by channel, on `ax` or a new figure.

        Without any `rwa`, it draws new defaults and the loss from contagion by round.
        """
        title = (self.description.title or self.model) + ": not converged" * (not finished(self))
        system = dict(self.totals.iloc[0]) if len(self.totals) else {}
        steps = headline.waterfall(self.institutions, system, self.parameters, self.description)
        if len(steps):
            title += ", including what it does with no shock" * ("net_loss" in system)
            return figures.waterfall(steps, title, ax)
        return figures.rounds(self.history, title, ax)


def run(case: Case) -> Result:
    """The result, converged or not: pass it through `require_converged` before using it."""
    return replace(deferred(case))


def deferred(case: Case) -> Result:
    """As `run`, but each table is built when it is first read: for a system that nobody edits."""
    direct = case.hit.draws(case.plan.seed, 1)[0]
    notes = case.notes
    if not (direct.any() or case.hit.in_engine):
        notes += ("There is no shock: any losses come from the balance sheets as they stand.",)
    trace, description = case.engine.one(direct), case.plan.model.description()
    _require_declared(description, trace)
    calm = baseline.of(case)
    notes = tuple(
        dict.fromkeys((*notes, *case.capital_notes, *trace.notes, *([calm.note] if calm else ())))
    )
    if not trace.converged:
        notes += ("NOT CONVERGED: losses were still growing when the rounds ran out.",)
    for note in notes:
        log.warning("%s", note)
    # Unread tables must not keep the contracts in memory.
    kept = replace(case, system=replace(case.system, contracts=_NOTHING), engine=cast(Any, None))
    columns, who = cache(lambda: outcomes(kept, direct, trace, calm)), case.system.institutions
    result = Result.__new__(Result)
    vars(result).update(
        model=case.plan.model.name,
        parameters=case.parameters,
        seed=case.plan.seed,
        converged=trace.converged,
        notes=notes,
        id=None,
        description=description,
        _unread={
            "institutions": lambda: _table(who, columns(), description),
            "totals": lambda: totals.by_group(columns(), who, kept.capital),
            "history": lambda: _history(trace),
            "causes": lambda: causes.table(kept, direct, trace, description),
            "prices": lambda: _prices(kept, trace),
            "sales": lambda: _sales(kept, trace),
        },
    )
    return result


def _history(trace: Trace) -> pd.DataFrame:
    rounds = len(trace.losses)
    history = {
        "round": range(rounds),
        "defaults": np.bincount(trace.default_round + 1, minlength=rounds + 1)[1:].cumsum(),
        "contagion_loss": trace.losses,
    }
    return pd.DataFrame(history if trace.sold is None else history | {"sold": trace.sold})


def _prices(case: Case, trace: Trace) -> pd.DataFrame | None:
    if trace.prices is None:
        return None
    return pd.DataFrame(trace.prices, columns=case.system.assets["id"].tolist())


def finished(result: Result) -> bool:
    """Whether it converged, or ran the fixed number of rounds that was asked for."""
    return result.converged or result.parameters.get("rounds") == len(result.history)


def require_converged(result: Result) -> Result:
    if not finished(result):
        raise not_converged(result.parameters["max_rounds"])
    return result


def facts(result: Result) -> dict[str, Any]:
    """What is recorded of a run as a whole."""
    names = ("model", "parameters", "seed", "converged", "rounds")
    found = {name: getattr(result, name) for name in names} | {"notes": list(result.notes)}
    # So that the run can be worded where its model is not installed.
    about, kept = result.description.facts(), ("title", "summary", "results", "channels", "causes")
    about["results"] = {k: v for k, v in about["results"].items() if k in result.institutions}
    found["description"] = json.dumps({key: about[key] for key in kept}, default=dict)
    if finished(result):
        sums = result.institutions.filter(regex="loss$").sum()
        found |= {str(name): float(total) for name, total in sums.items()}
        system = result.totals.iloc[0].dropna()
        found |= {
            name: np.asarray(system[name]).item() for name in _OF_THE_SYSTEM if name in system
        }
        found["totals"] = json.dumps(result.totals.replace({np.nan: None}).to_dict("records"))
        found |= {f"{c}_by_round": result.history[c].tolist() for c in result.history.columns[1:]}
        found["defaults"] = result.defaults
    return found


def _require_declared(description: Description, trace: Trace) -> None:
    """What has no label or unit would be shown wrongly, or not at all."""
    own_causes = np.asarray(trace.details.get("default_cause", ()))
    for kind, given in (
        ("results", trace.details),
        ("channels", (name for harm in trace.harms for name in pd.unique(np.ravel(harm.channel)))),
        (
            "causes",
            own_causes[trace.default_round >= 0] if own_causes.ndim and own_causes.size else (),
        ),
    ):
        for name in set(map(str, given)).difference(getattr(description, kind)):
            raise InputError(f"{description.name} gives {name!r}, which is not in its `{kind}`.")
    for name, values in trace.details.items():
        if np.shape(values) not in ((), trace.equity.shape):
            raise InputError(f"{description.name} must give a {name} for each institution.")


def outcomes(
    case: Case, direct: Floats, trace: Trace, calm: baseline.Baseline | None = None
) -> dict[str, Any]:
    """Each result column, as an array by institution."""
    defaulted, details = trace.default_round >= 0, dict(trace.details)
    shock, equity = direct + case.hit.on_holdings, case.book.equity
    usual = np.select([trace.default_round > 0, equity <= 0], ["contagion", "insolvent"], "shock")
    cause = np.broadcast_to(details.pop("default_cause", usual), usual.shape)
    found = {
        "defaulted": defaulted,
        "default_round": trace.default_round,
        "default_cause": np.where(calm.defaulted & (cause == "shock"), "baseline", cause)
        if calm
        else cause,
        "equity_before": equity,
        "equity_after": trace.equity + case.book.floor,
        "loss": shock + trace.contagion_loss,
        "shock_loss": shock,
        "contagion_loss": trace.contagion_loss,
        "first_round_loss": trace.first_round_loss,
        "later_loss": trace.contagion_loss - trace.first_round_loss,
        **(case.hit.rates.columns() if case.hit.rates else {}),
        **details,
        "insolvent_before": equity <= 0,
    }
    if calm and calm.converged:
        found |= {"baseline_defaulted": calm.defaulted, "baseline_loss": calm.loss}
        found["net_loss"] = found["loss"] - calm.loss
    if case.capital.banks.any():
        found |= case.capital.after(found["loss"], regulatory(case, found["loss"], details))
        found |= totals.steps(found, case.capital, found["depletion_bp"])
    return found


def spared(case: Case, details: Mapping[str, Any]) -> Floats:
    """How much less regulatory capital loses than `equity` does. `details` are the model's.

    At a bank that opts out, securities available for sale cost it nothing until they are sold.
    """
    less = np.zeros(len(case.book.equity))
    if case.plan.model.own_ratios:
        return less
    less -= details.get("recycled_loss", 0.0)
    if case.hit.rates:
        # A bank that is made to fail loses those securities with everything else.
        less += case.hit.rates.spared * ~case.system.ids.isin(case.plan.shock.fail)
    return less


def regulatory(case: Case, loss: Floats, details: Mapping[str, Any]) -> dict[str, Any]:
    """The model's `details`, and capital after the run where some of the `loss` spares it."""
    if not (less := spared(case, details)).any():
        return dict(details)
    before, loss = case.capital, loss - less
    return {
        "cet1_after": before.cet1 - loss,
        "tier1_after": before.tier1 - loss,
        "cet1_ratio_after": (before.cet1 - loss) / before.rwa_after,
        "leverage_ratio_after": (before.tier1 - loss) / before.exposure,
        **details,
    }


def _table(who: pd.DataFrame, columns: dict[str, Any], description: Description) -> pd.DataFrame:
    defaulted = columns["defaulted"]
    typed = {
        "default_round": pd.arrays.IntegerArray(columns["default_round"], ~defaulted),
        "default_cause": pd.array(np.where(defaulted, columns["default_cause"], None), "str"),  # type: ignore[call-overload]
    }
    for name, kind in (("capital_status", "str"), ("leverage_breach", "boolean")):
        typed |= {name: pd.array(columns[name], kind)} if name in columns else {}
    named = {name: who[name].array for name in ("id", "name") if name in who}
    return pd.DataFrame(
        named | {k: v for k, v in (columns | typed).items() if k in description.results}
    )


def _sales(case: Case, trace: Trace) -> pd.DataFrame | None:
    if trace.sales is None:
        return None
    row, asset, amount = trace.sales
    row, asset, amount = row[amount > 0], asset[amount > 0], amount[amount > 0]
    names = {"id": case.system.ids.array[row], "asset": case.system.assets["id"].array[asset]}
    sales = pd.DataFrame(names | {"amount": amount}).groupby(list(names), as_index=False).sum()
    return sales.sort_values("amount", ascending=False, kind="stable", ignore_index=True)
