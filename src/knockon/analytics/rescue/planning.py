"""Choose the method, find the rescue, and run the model on it."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from knockon.analytics.rescue import programme
from knockon.analytics.rescue.problem import Answer, Goal, Problem
from knockon.analytics.rescue.search import LargestFirst, Search
from knockon.display import figures, tables
from knockon.display.tables import plain
from knockon.schema import balance, progress
from knockon.schema.errors import InputError, counted
from knockon.simulation.core.case import Case
from knockon.simulation.core.credit import Claims
from knockon.simulation.runs import stress

if TYPE_CHECKING:
    from matplotlib.axes import Axes

HARMS = {"unpaid": "Unpaid debt", "defaults": "Defaults", "breaches": "Banks below their minimum"}
# The curve goes from no budget to the least that meets the goal, in steps that grow.
_STEPS = 12
# A gap no larger than this is the margin that the programme may keep against rounding.
_PROVEN = 1e-4


@dataclass(frozen=True, eq=False, repr=False)
class Rescue:
    """Who should get how much, and the good that it does.

    Attributes:
        injections: The `id` and `injection` of each that gets money, the largest first.
        goal: What the harm is: debt that is unpaid, or a count of defaults or of breaches.
        budget: The most that could be spent; None if the goal was to be met in full.
        harm_before, harm_after: With no rescue, and with this one, from running the model.
        method: "exact" or "search".
        gap: How far from the best this can be, as a share of its harm, or with no budget of its
            cost. It is 0 if this is proven best, and None after a search.
        largest_first: The cost, and the harm left, of helping the largest first instead.
        baseline, result: The runs without and with the rescue. In the second, each one's loss is
            net of its injection.
    """

    injections: pd.DataFrame
    goal: str
    budget: float | None
    harm_before: float
    harm_after: float
    method: str
    gap: float | None
    largest_first: tuple[float, float]
    baseline: stress.Result
    result: stress.Result
    notes: tuple[str, ...]
    _draw: Callable[[], pd.DataFrame] = field(kw_only=True)

    @property
    def cost(self) -> float:
        return float(self.injections["injection"].sum())

    @cached_property
    def curve(self) -> pd.DataFrame:
        """The `harm` left at each `budget`, and that left by helping the `largest_first`.

        `proven` says that no rescue does better. It is worked out when it is first asked for,
        within a time limit of its own.
        """
        return self._draw()

    @property
    def headline(self) -> str:
        """The answer, in a few sentences."""
        harm = HARMS[self.goal]
        if not self.harm_before:
            return f"{harm}: none, even with no rescue."
        cost, left = map(plain, self.largest_first)
        proof = "This comes from a search, and is not proven best."
        if self.gap is not None:
            what = "cost" if self.budget is None else "harm"
            most = f"{np.ceil(1000 * self.gap) / 10:g}%"
            unproven = f"This is not proven best: the least {what} may be up to {most} lower."
            proof = unproven if self.gap else "This is proven best."
        return (
            f"{harm}: {plain(self.harm_before)} with no rescue, and {plain(self.harm_after)} with "
            f"{plain(self.cost)} given to {counted(len(self.injections), 'institution')}. "
            f"Helping the largest first would take {cost} and leave {left}. {proof}"
        )

    def __repr__(self) -> str:
        before, after = plain(self.harm_before), plain(self.harm_after)
        return f"<Rescue: {plain(self.cost)} takes {self.goal} from {before} to {after}>"

    def _repr_html_(self) -> str:
        return tables.html(self.headline, self.injections, self.notes)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the `curve` beside that of helping the largest first, on `ax` or a new figure."""
        return figures.budgets(self.curve, HARMS[self.goal], (self.cost, self.harm_after), ax)


def rescue(case: Case, goal: Goal, budget: float | None, time_limit: float) -> Rescue:
    if goal == "breaches" and not case.capital.banks.any():
        raise InputError("Only banks can breach their minimum, and there are none.")
    baseline = stress.require_converged(stress.run(case))
    progress.report("Finding the rescue")
    deadline = time.monotonic() + time_limit
    planner = _Planner(Problem(case, goal), time.monotonic() + time_limit / 2)
    found = planner.solve(budget, deadline)
    late = time.monotonic() >= deadline
    result = stress.require_converged(stress.run(planner.problem.case_with(found.injection)))
    # The model sees no shock if the injections make up for all of it.
    kept = [n for n in result.notes if n in baseline.notes or not n.startswith("There is no shock")]
    rows = case.system.institutions.filter(["id", "name"]).assign(injection=found.injection)
    rows = rows[found.injection > 0].sort_values("injection", ascending=False, kind="stable")
    obvious = planner.obvious.within(budget)
    return Rescue(
        injections=rows.reset_index(drop=True),
        goal=goal,
        budget=budget,
        harm_before=planner.problem.unaided.total,
        harm_after=found.harm,
        method="search" if planner.obstacle else "exact",
        gap=_gap(found, budget),
        largest_first=(float(obvious.injection.sum()), obvious.harm),
        baseline=baseline,
        result=replace(result, notes=tuple(kept)),
        notes=(*_notes(planner, found, budget, result, late * time_limit), *baseline.notes),
        _draw=lambda: planner.curve(found, budget, time_limit),
    )


class _Planner:
    def __init__(self, problem: Problem, deadline: float) -> None:
        self.problem, self.obstacle = problem, programme.obstacle(problem)
        self.obvious = LargestFirst(problem, deadline)
        self._complete: Answer | None = None

    @cached_property
    def _programme(self) -> programme.Programme:
        return programme.Programme.of(self.problem)

    def solve(self, budget: float | None, deadline: float, *, thrifty: bool = True) -> Answer:
        problem = self.problem
        nothing = Answer(np.zeros(len(problem.direct)), problem.unaided.total)
        if not nothing.harm or budget == 0:
            return nothing._replace(bound=None if self.obstacle else nothing.harm)
        obvious = self.obvious.within(budget)
        if self.obstacle:
            return problem.best(nothing, obvious, self._searched(budget, deadline, obvious))
        exact = self._programme.solve(budget, deadline, thrifty=thrifty)
        if exact and budget is not None and not exact.harm and problem.goal == "unpaid" and thrifty:
            # Money that does no good costs this programme nothing, so it may have spent some.
            least = self._programme.solve(None, deadline)
            exact = problem.best(exact, least or exact)._replace(bound=0.0)
        if exact and _gap(exact, budget) == 0 and not (budget is None and exact.harm):
            return exact
        best = problem.best(nothing, obvious, exact or obvious)
        return best._replace(bound=max(exact.bound or 0.0, 0.0) if exact else 0.0)

    def _searched(self, budget: float | None, deadline: float, obvious: Answer) -> Answer:
        if budget is None:
            return Search(self.problem, deadline).complete(obvious.injection)
        if self._complete is None:
            halfway = (time.monotonic() + deadline) / 2
            self._complete = self._searched(None, halfway, self.obvious.within(None))
        if self._complete.injection.sum() <= budget:
            return self._complete
        return Search(self.problem, deadline).within(budget, obvious.injection)

    def curve(self, found: Answer, budget: float | None, time_limit: float) -> pd.DataFrame:
        deadline = time.monotonic() + time_limit
        full = found if budget is None else self.solve(None, deadline - 0.75 * time_limit)
        most = float(full.injection.sum())
        known = {most: full._replace(bound=None if full.harm else 0.0)}
        known |= {} if budget is None else {budget: found}
        budgets = sorted({*(most * np.linspace(0, 1, _STEPS + 1) ** 1.5).tolist(), *known})
        # The obvious rule's line goes on to where it has done all that it can.
        budgets += (
            [total]
            if (total := float(self.obvious.full.sum())) > budgets[-1] * (1 + _PROVEN)
            else []
        )
        rows, least = [], np.inf
        for place, each in enumerate(budgets):
            share = (deadline - time.monotonic()) / (len(budgets) - place)
            answer = known.get(each) or known[most]
            if each not in known and each < most:
                answer = self.solve(each, time.monotonic() + share, thrifty=False)
            least = min(least, answer.harm)  # a larger budget can do what a smaller one did
            proven = not least or not each or _gap(answer, each) == 0
            rows.append((each, least, self.obvious.within(each).harm, proven))
        curve = pd.DataFrame(rows, columns=["budget", "harm", "largest_first", "proven"])
        kind = "float64" if self.problem.goal == "unpaid" else "int64"
        return curve.astype({"harm": kind, "largest_first": kind})


def _gap(found: Answer, budget: float | None) -> float | None:
    if found.bound is None:
        return None
    value = float(found.injection.sum()) if budget is None else found.harm
    gap = (value - found.bound) / value if value else 0.0
    return 0.0 if gap <= _PROVEN else min(gap, 1.0)


def _notes(
    planner: _Planner, found: Answer, budget: float | None, result: stress.Result, limit: float
) -> list[str]:
    """`limit` is the time limit, if it was reached."""
    problem, notes = planner.problem, []
    case, state = problem.case, problem.state(found.injection)
    if planner.obstacle:
        notes.append(f"The rescue comes from a search, and is not proven best: {planner.obstacle}.")
    if limit:
        notes.append(
            f"The time limit of {limit:g} s was reached, and this is the best found by then. "
            "--time-limit allows more."
        )
    if not isinstance(case.engine, Claims):
        notes.append(
            "An injection makes up for losses, and is no cash that this model lets its receiver "
            "spend. To try liquidity support, use the change add-cash in a what-if."
        )
    unpaid, failed = problem.goal == "unpaid", result.institutions["defaulted"].to_numpy()
    cases = {
        "THE GOAL IS NOT MET: no injection that was tried clears {}.": (
            (state.harm > 0) & (budget is None)
        ),
        f"The scenario fails {{}}, which the {problem.goal} do not count.": (
            problem.named & (not unpaid)
        ),
        "With the rescue, {} pay in full and still count as in default, with no capital to spare. "
        "The goal defaults keeps them out of it.": failed & (state.harm == 0) & unpaid,
    }
    return notes + balance.noted(case.system, cases)
