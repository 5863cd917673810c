"""Stress runs, Monte Carlo and scores on a system in memory."""

from __future__ import annotations

import itertools
import json
import logging
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import pandas as pd

from knockon.api import plans, scoring
from knockon.loaders.reading import PathLike
from knockon.schema import progress
from knockon.schema.errors import InputError
from knockon.schema.options import Options, checked
from knockon.schema.parameters import require_share
from knockon.schema.snapshots import snapshot
from knockon.schema.system import FinancialSystem, require_system
from knockon.schema.vocabulary import as_names, whole_number
from knockon.simulation.core.case import prepare
from knockon.simulation.core.model import Model
from knockon.simulation.runs import monte_carlo as batches
from knockon.simulation.runs import reverse, stress
from knockon.simulation.runs.runner import Runner

log = logging.getLogger(__name__)

# The grid's keys that belong to the shock. Any other is a parameter of the model.
_SHOCK_AXES = ("fraction", "volatility", "correlation", "fail")


def simulate(
    system: FinancialSystem, model: Model | str | None = None, **options: Unpack[Options]
) -> stress.Result:
    """Run a contagion model on a system in memory.

    Args:
        system: From `knockon.read` or `Dataset.pull`. It is not changed.
        model: A model such as `Furfine(recovery=0.4)`, or its name. Eisenberg-Noe by default.
        **options: The shock, the part to run on and the limits: see `Options`.

    Raises:
        ConvergenceError: If losses were still growing at `max_rounds`.
    """
    given = plans.merged(model, options)
    progress.report("Simulating")
    system = _snapshot(system)
    return stress.require_converged(stress.deferred(prepare(system, plans.plan(system, given))))


def _snapshot(system: FinancialSystem) -> FinancialSystem:
    return snapshot(require_system(system))


def reverse_stress(
    system: FinancialSystem,
    model: Model | str | None = None,
    *,
    threshold: float = 0.05,
    most: float = 10.0,
    event: str = "default",
    count: int | None = None,
    **options: Unpack[Options],
) -> reverse.Reverse:
    """The smallest multiple of a scenario at which `threshold` of the banks default.

    Multiples up to `most` are tried, and the answer is at most 0.001 too high. Losses and price
    falls are scaled, and named failures are not. `simulate` describes the other arguments.

    Args:
        event: What counts: default, or falling below the minimum, or into the buffers.
        count: A number of banks, in the place of the share `threshold`.
    """
    plan = plans.plan(system, plans.merged(model, options))
    if plan.shock.scale != 1:
        raise InputError("A reverse stress test finds the scale itself, so it takes none.")
    return reverse.reverse_stress(
        system, plan, threshold=threshold, most=most, event=event, count=count
    )


def run(system: FinancialSystem, given: Mapping[str, Any]) -> stress.Result:
    """`simulate` for a system that is used once, returning a result that has not converged too."""
    progress.report("Simulating")
    return stress.run(prepare(system, plans.plan(system, given)))


def monte_carlo(
    system: FinancialSystem | Sequence[FinancialSystem],
    model: Model | str | None = None,
    *,
    draws: int = 1000,
    grid: Mapping[str, Sequence[Any]] | None = None,
    level: float = 0.99,
    workers: int | None = None,
    scheduler: str | None = None,
    **options: Unpack[Options],
) -> batches.Distribution:
    """Run a model over random shocks, a grid of parameters and an ensemble of networks.

    The same seed gives the same result for any number of workers.

    Args:
        system: One system, or several networks of the same institutions, which are pooled.
        draws: Random shocks for each network and grid point. Give `volatility` to have any.
        grid: Values to try, in every combination, for parameters of the model and for
            `fraction`, `volatility`, `correlation` and `fail`.
        level: Of the value at risk and the expected shortfall.
        workers: Threads to use; by default one for each core.
        scheduler: The address of a Dask scheduler to run on instead.
        **options: As for `simulate`.
    """
    systems = list(system) if isinstance(system, Sequence) else [_snapshot(system)]
    if not isinstance(grid or {}, Mapping):
        raise InputError("A grid is a dict of lists, such as {'recovery': [0, 0.4]}.")
    axes = {
        key: [values] if pd.api.types.is_scalar(values) else list(values)
        for key, values in (grid or {}).items()
    }
    require_share("level", level)
    if not systems or not all(map(len, axes.values())):
        raise InputError("Give at least one network, and at least one value for each grid key.")
    given = plans.on_one_network(plans.merged(model, options), lambda: systems[0])
    points = []
    for values in itertools.product(*axes.values()):
        point = dict(zip(axes, values, strict=True))
        of_model = {
            key.removeprefix("model."): value
            for key, value in point.items()
            if key not in _SHOCK_AXES
        }
        of_shock = {key: value for key, value in point.items() if key in _SHOCK_AXES}
        here = given | checked(of_shock) | {"settings": {**given.get("settings", {}), **of_model}}
        if "fail" in point:
            point["fail"] = "+".join(as_names(point["fail"]))
        cases = [prepare(each, plans.plan(each, here)) for each in systems]
        # A point labels rows of tables, so values by institution become one text.
        by_id = {key: dict(value) for key, value in point.items() if isinstance(value, Mapping)}
        points.append((point | {k: json.dumps(v, default=float) for k, v in by_id.items()}, cases))
    if "volatility" in axes and "volatility" in points[0][1][0].parameters:
        log.warning("The grid's volatility is the random shock's. The model's is model.volatility.")
    return batches.run(points, whole_number("draws", draws), level, Runner(workers, scheduler))


def score(
    system: FinancialSystem,
    method: str,
    model: Model | str | None = None,
    *,
    denominators: PathLike | Mapping[str, float] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    **options: Unpack[Options],
) -> pd.DataFrame:
    """Score systemic importance: a row for each institution, with `score`, `rank` and components.

    Args:
        method: Such as contagion, debtrank or gsib; `knockon models` lists them.
        model: The contagion model, for the methods that take any.
        denominators: For gsib: a file, a dict by indicator, or the name of a published set.
        workers, scheduler: As for `monte_carlo`.
        **options: As for `simulate`. `settings` takes the method's parameters too.
    """
    given = plans.merged(model, options)
    return scoring.compute(system, method, given, denominators, Runner(workers, scheduler)).table()
