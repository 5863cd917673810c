"""Fail every institution in turn, visiting only what each failure reaches."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol, TypeVar, runtime_checkable

import numpy as np

from knockon.schema.system import Flags, Floats, Ints
from knockon.schema.vocabulary import LAYERS
from knockon.simulation.core import leaping, solver, valuation
from knockon.simulation.core.case import Case
from knockon.simulation.core.compiled import in_place, step
from knockon.simulation.core.credit import Claims, Credit, share_lost
from knockon.simulation.core.network import Network, by_debtor
from knockon.simulation.core.rounds import Round, Rounds, follow, not_converged
from knockon.simulation.runs import batched_debtrank
from knockon.simulation.runs.runner import Runner

log = logging.getLogger(__name__)

Shared = TypeVar("Shared")


@dataclass(frozen=True)
class Failures:
    """What each failure adds to the outcome without it.

    By the institution that fails: others' `defaults`, their `defaulted_weight`, the weighted
    `distress` (share of equity lost) of the others, and all contagion `loss`. By the institution
    that is hit, summed over others' failures: `times_defaulted` and `distress_taken`.
    """

    defaults: Floats
    defaulted_weight: Floats
    distress: Floats
    loss: Floats
    times_defaulted: Floats
    distress_taken: Floats


@dataclass(frozen=True)
class Itemised:
    """What each failure adds to the others' outcomes, item by item.

    The items are `defaults`, the loss in the `first_round`, the whole `loss`, its part in each of
    the `channels`, and its part in each layer, as `layer_loan`. `caused` sums them by the
    institution that fails, and `taken` by the one that is hit.
    """

    channels: list[str]
    caused: dict[str, Floats]
    taken: dict[str, Floats]
    failed_anyway: Flags


@runtime_checkable
class Itemising(Protocol):
    """An engine with a quicker way than following each failure's rounds."""

    def failing_each(self, direct: Floats, span: tuple[int, int]) -> tuple[Floats, Floats]:
        """`Itemised.caused` and `taken`, a column to an item, for a span of the failures."""


@dataclass(frozen=True)
class _Job:
    """`base` has each institution's default, distress and loss when nobody is made to fail."""

    case: Case
    weights: Floats
    shock: Floats
    failure: Floats
    base: Floats
    unsettled: Ints
    leverage: tuple[Ints, np.ndarray, Floats, Floats] | None


def run(case: Case, weights: Floats, runner: Runner) -> Failures:
    """Each failure comes on top of the case's shock."""
    case.hit.require_failures_apart()
    engine, size, book = case.engine, len(weights), case.sheets.equity
    direct = case.hit.draws(case.plan.seed, 1)
    shock = direct[0] + case.hit.on_holdings
    equity, defaulted = engine.many(direct)
    base = np.array([defaulted[0], share_lost(book - equity[0], book), book - shock - equity[0]])
    work, stride, leverage, unsettled = _general, min(case.hit.block_size, 32), None, np.arange(0)
    if isinstance(engine, Credit):
        state = solver.State.of(engine.network)
        solver.advance(engine.network, state, shock, np.ones(size, bool), size)
        owner = np.searchsorted(engine.network.first, np.flatnonzero(state.rate), "right") - 1
        unsettled = np.unique(owner)
        if engine.network.kind == valuation.SINGLE_HIT and len(unsettled):
            log.warning(
                "UNRELIABLE SCORES: in single-hit DebtRank each institution passes distress on "
                "once, and the shock or an insolvent institution uses that up. Scores can be too "
                "low, or negative. Use the linear form, or leave those out."
            )
        quiet = engine.network.default_only and not len(unsettled)
        work, stride = _sparse, max(1000 if quiet else 32, size // 100)
        if engine.network.kind == valuation.DISTRESS and (shock >= 0).all():
            work, stride, leverage = _linear, 4 * batched_debtrank.BATCH, _leverage(engine.network)
    job = _Job(
        case, np.array(weights, np.float64), shock, case.hit.failure, base, unsettled, leverage
    )
    caused, taken = _summed(work, job, size, stride, runner)
    return Failures(*caused.T, *taken)


def itemised(case: Case, runner: Runner) -> Itemised:
    """As `run`, for any model, with the losses split up."""
    case.hit.require_failures_apart()
    direct, size = case.hit.draws(case.plan.seed, 1)[0], len(case.sheets.equity)
    if isinstance(case.engine, Itemising):
        found = _summed(_by_engine, (case.engine, direct), size, max(1000, size // 20), runner)
    else:
        found = _summed(_by_rounds, (case, direct, _items(case, direct)), size, 32, runner)
    channels = _channels(case)
    names = ["defaults", "first_round", "loss", *channels, *(f"layer_{name}" for name in LAYERS)]
    caused, taken = (dict(zip(names, each.T, strict=True)) for each in found)
    return Itemised(channels, caused, taken, case.engine.many(direct[None])[1][0])


def _summed(
    work: Callable[[Shared, tuple[int, int]], tuple[Floats, Floats]],
    job: Shared,
    size: int,
    stride: int,
    runner: Runner,
) -> tuple[Floats, Floats]:
    """What `work` gives by failure, in order, and the sum of what it gives by victim."""
    tasks = [(job, (start, min(start + stride, size))) for start in range(0, size, stride)]
    caused, taken = [], np.zeros(())
    for by_failure, by_victim in runner.map(work, tasks, "Failing each institution"):
        caused.append(by_failure)
        taken = taken + by_victim
    return np.concatenate(caused), taken


def _channels(case: Case) -> list[str]:
    """Credit, for a model that only values claims; or its `loss_` columns, or its one channel."""
    model = case.plan.model
    if isinstance(case.engine, Claims):
        return ["credit"]
    if parts := [name.removeprefix("loss_") for name in model.results if name.startswith("loss_")]:
        return parts
    return list(model.channels) if len(model.channels) == 1 else []


def _by_engine(job: tuple[Itemising, Floats], span: tuple[int, int]) -> tuple[Floats, Floats]:
    return job[0].failing_each(job[1], span)


def _by_rounds(job: tuple[Case, Floats, Floats], span: tuple[int, int]) -> tuple[Floats, Floats]:
    case, direct, base = job
    caused, taken = [], np.zeros_like(base)
    for failed in range(*span):
        losses = direct.copy()
        losses[failed] = case.hit.failure[failed] - case.hit.on_holdings[failed]
        more = _items(case, losses) - base
        more[failed] = 0
        caused.append(more.sum(axis=0))
        taken += more
    return np.array(caused), taken


def _items(case: Case, direct: Floats) -> Floats:
    """One run's items, a row for each institution."""
    everyone, last = np.ones(len(direct), bool), list[Round]()
    trace = follow(_unasked(case.engine.rounds(direct, everyone), last), case.engine.limit)
    if not trace.converged and case.parameters.get("rounds") != len(trace.losses):
        raise not_converged(case.engine.limit)
    by_layer = np.zeros((len(LAYERS), len(direct)))
    for harm in (*trace.harms, *(last[0].harms(everyone) if last[0].harms else ())):
        row, _, channel, amount = np.broadcast_arrays(*harm)
        for sums, layer in zip(by_layer, LAYERS, strict=True):
            if (inside := channel == layer).any():
                sums += np.bincount(row[inside], amount[inside], len(direct))
    loss = trace.contagion_loss
    parts = [trace.details.get(f"loss_{name}", loss) for name in _channels(case)]
    return np.array([trace.default_round >= 0, trace.first_round_loss, loss, *parts, *by_layer]).T


def _unasked(rounds: Rounds, last: list[Round]) -> Rounds:
    """The rounds without their harms. The `last` is kept, to be asked for everyone's."""
    while True:
        try:
            last[:] = [next(rounds)]
        except StopIteration as end:
            return end.value  # type: ignore[no-any-return]
        yield replace(last[0], harms=None)


def _general(job: _Job, span: tuple[int, int]) -> tuple[Floats, Floats]:
    rows, book, on_holdings = np.arange(*span), job.case.sheets.equity, job.case.hit.on_holdings
    shocks = np.tile(job.shock, (len(rows), 1))
    shocks[np.arange(len(rows)), rows] = job.failure[rows]
    equity, defaulted = job.case.engine.many(shocks - on_holdings)
    loss = (book - shocks - equity).sum(axis=1)
    more = np.array([defaulted, share_lost(book - equity, book)]) - job.base[:2, None]
    more[:, np.arange(len(rows)), rows] = 0  # each scenario leaves out its own failure
    weighted = np.einsum("ksi,i->ks", more, job.weights)
    by_failure = [more[0].sum(axis=1), *weighted, loss - job.base[2].sum()]
    return np.column_stack(by_failure), more.sum(axis=1)


def _slowly(job: _Job, span: tuple[int, int]) -> tuple[Floats, Floats]:
    """For failures whose losses go round a ring, which only the engine's own rounds can leap."""
    stride = job.case.hit.block_size
    parts = [_general(job, (at, min(at + stride, span[1]))) for at in range(*span, stride)]
    return np.concatenate([part[0] for part in parts]), np.sum([part[1] for part in parts], axis=0)


def _sparse(job: _Job, span: tuple[int, int]) -> tuple[Floats, Floats]:
    engine, size = job.case.engine, len(job.shock)
    assert isinstance(engine, Credit)
    caused, taken = np.zeros((span[1] - span[0], 4)), np.zeros((2, size))
    scratch = (np.ones(size, bool), np.zeros(size, np.int64), np.zeros(size, bool))
    inputs = (job.shock.copy(), job.failure, job.unsettled, job.weights, job.base)
    state = solver.State.of(engine.network)
    patience = min(engine.limit, leaping.PATIENCE)
    if not _cascades(engine.network, state, inputs, scratch, span[0], patience, caused, taken):
        return _slowly(job, span)
    return caused, taken


@in_place
def _cascades(
    net: Network,
    state: solver.State,
    inputs: tuple[Floats, Floats, Ints, Floats, Floats],
    scratch: tuple[Flags, Ints, Flags],
    start: int,
    limit: int,
    caused: Floats,
    taken: Floats,
) -> bool:
    shock, failure, unsettled, weights, base = inputs
    active, reached, seen = scratch
    for row in range(len(caused)):
        failed = start + row
        before, shock[failed] = shock[failed], failure[failed]
        state.moved[0], count = failed, 1
        for i in unsettled:
            if i != failed:
                state.moved[count] = i
                count += 1
        total = rounds = 0
        while count:
            if rounds > limit:
                return False
            for place in range(count):
                i = state.moved[place]
                if not seen[i]:
                    seen[i], reached[total] = True, i
                    total += 1
            count = solver.advance(net, state, shock, active, count)
            rounds += 1
        for place in range(total):
            i = reached[place]
            caused[row, 3] += state.loss[i] - base[2, i]
            if i != failed:
                default = (net.book[i] - shock[i] - state.loss[i] <= net.zero[i]) - base[0, i]
                distress = valuation.distress(shock[i] + state.loss[i], net.book[i]) - base[1, i]
                _add(caused, taken, row, i, default, distress, weights[i])
            seen[i], state.loss[i] = False, 0.0
            for t in range(net.first[i], net.first[i + 1]):
                state.rate[t] = 0.0
        shock[failed] = before
    return True


@step
def _add(
    caused: Floats, taken: Floats, row: int, i: int, default: float, distress: float, weight: float
) -> None:
    """What the failure in a `row` adds to the outcome of institution i."""
    caused[row, 0] += default
    caused[row, 1] += default * weight
    caused[row, 2] += distress * weight
    taken[0, i] += default
    taken[1, i] += distress


def _leverage(network: Network) -> tuple[Ints, np.ndarray, Floats, Floats]:
    """Claims over the lender's equity, by lender; and the total at stake on each borrower."""
    claims = by_debtor(network)
    equity = np.repeat(np.where(network.book > 0, network.book, np.inf), np.diff(claims.indptr))
    rows, columns = claims.indptr.astype(np.int64), claims.indices.astype(np.uint32)
    return rows, columns, claims.data / equity, claims.sum(axis=0)


def _linear(job: _Job, span: tuple[int, int]) -> tuple[Floats, Floats]:
    engine = job.case.engine
    assert isinstance(engine, Credit)
    assert job.leverage is not None
    net, size = engine.network, len(job.shock)
    start, borrower, leverage, at_stake = job.leverage
    own, distress = share_lost(job.shock, net.book), batched_debtrank.blank(size)
    caused, taken = np.zeros((span[1] - span[0], 4)), np.zeros((2, size))
    caused[:, 3] = -job.base[2].sum()
    for first in range(*span, batched_debtrank.BATCH):
        rows = np.arange(first, min(first + batched_debtrank.BATCH, span[1]))
        distress[:] = own[:, None]
        distress[rows, rows - first] = 1.0
        if not batched_debtrank.settle(start, borrower, leverage, own, distress, engine.limit):
            return _slowly(job, span)
        figures = net.book, net.zero, job.weights, at_stake
        _add_batch(
            distress, first, figures, job.base, caused[first - span[0] :][: len(rows)], taken
        )
    return caused, taken


@in_place
def _add_batch(
    distress: Floats,
    first: int,
    by_institution: tuple[Floats, Floats, Floats, Floats],
    base: Floats,
    caused: Floats,
    taken: Floats,
) -> None:
    book, zero, weights, at_stake = by_institution
    for i in range(len(book)):
        for row in range(len(caused)):
            caused[row, 3] += distress[i, row] * at_stake[i]
            if i != first + row:
                default = (book[i] * (1 - distress[i, row]) <= zero[i]) - base[0, i]
                _add(caused, taken, row, i, default, distress[i, row] - base[1, i], weights[i])
