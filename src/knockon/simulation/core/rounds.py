"""The loop that follows any model from round to round, and keeps its history."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from knockon.schema.errors import ConvergenceError, counted
from knockon.schema.system import Flags, Floats, Ints

MAX_ROUNDS = 10_000


class Harm(NamedTuple):
    """Amounts that the institutions in some `row`s have lost, or been asked for, by a `channel`.

    `source` is the row of the borrower or the asset that each comes from, or -1.
    """

    row: ArrayLike
    source: ArrayLike
    channel: ArrayLike
    amount: ArrayLike


@dataclass(frozen=True)
class Round:
    """The system at the end of a round. Round 0 is the shock.

    Attributes:
        equity, defaulted: Of each institution.
        loss: Each one's loss from contagion so far; by default, its fall in equity since round 0.
        harms: Asked what has brought down those that it flags, in the round of their default.
        prices: Of each asset, from 1 before the shock.
        sold: The share of all holdings that has been sold so far.
    """

    equity: Floats
    defaulted: Flags
    loss: Floats | None = None
    harms: Callable[[Flags], Iterable[Harm]] | None = None
    prices: Floats | None = None
    sold: float | None = None


@dataclass(frozen=True)
class Ending:
    """What an engine may return after its last round.

    Attributes:
        details: The model's own result columns. They may include `default_cause`.
        harms: What brought the defaulters down, if the rounds have not said so.
        converged: False if it stopped before the system was at rest.
        sales: Who sold what: the rows of sellers and of assets, and the amounts at opening prices.
    """

    details: Mapping[str, Any] = field(default_factory=dict)
    harms: Sequence[Harm] = ()
    notes: Sequence[str] = ()
    converged: bool = True
    sales: tuple[Ints, Ints, Floats] | None = None


Rounds: TypeAlias = Generator[Round, None, Ending | None]


@dataclass(frozen=True)
class Trace:
    """One run. `default_round` is -1 for survivors; `losses` is the contagion so far, by round.

    `causes` has the harms of those that default, and `prices` a row for each round.
    """

    equity: Floats
    contagion_loss: Floats
    first_round_loss: Floats
    default_round: Ints
    losses: list[float]
    harms: Sequence[Harm]
    converged: bool
    prices: Floats | None
    sold: Floats | None
    details: Mapping[str, Any]
    notes: tuple[str, ...]
    sales: tuple[Ints, Ints, Floats] | None = None

    @property
    def causes(self) -> pd.DataFrame:
        every = (np.broadcast_arrays(*harm) for harm in self.harms)
        parts = [[c[(self.default_round[p[0]] >= 0) & (p[3] > 0)] for c in p] for p in every]
        kinds = dict(zip(Harm._fields, (np.int64, np.int64, str, np.float64), strict=True))
        return pd.DataFrame(
            {
                name: np.concatenate([np.empty(0, kind), *(part[n].astype(kind) for part in parts)])
                for n, (name, kind) in enumerate(kinds.items())
            }
        )


class Engine(Protocol):
    """A model bound to one system. Inherit from it, and write `rounds`; the rest follows.

    Throughout, `direct` is each institution's loss on external assets, beyond any on its holdings.
    Those that are not `active` bear losses, but never default, act or pass losses on: Shapley
    values rest on that. Threads share an engine, so a run keeps its state to itself. `limit` is the
    most rounds to run after the shock.
    """

    limit: int

    def rounds(self, direct: Floats, active: Flags) -> Rounds:
        """Yield round 0 and each one after it, until nothing would change any more."""

    def one(self, direct: Floats, active: Flags | None = None) -> Trace:
        """One run, with its history."""
        active = np.ones(len(direct), bool) if active is None else active
        return follow(self.rounds(direct, active), self.limit)

    def many(self, direct: Floats, active: Flags | None = None) -> tuple[Floats, Flags]:
        """Final equity and default, for each row of losses. Write a quicker one if you need it."""
        equity, defaulted = np.empty(direct.shape), np.empty(direct.shape, bool)
        for row, losses in enumerate(direct):
            trace = self.one(losses, None if active is None else active[row])
            if not trace.converged:
                raise not_converged(self.limit)
            equity[row], defaulted[row] = trace.equity, trace.default_round >= 0
        return equity, defaulted


def follow(rounds: Rounds, limit: int) -> Trace:
    """Keep what each round shows. An engine may change its arrays in place between rounds."""
    now = next(rounds)
    shocked, default_round = now.equity.copy(), np.full(len(now.equity), -1)
    first_round, ending = np.zeros(len(shocked)), Ending(converged=False)
    harms: list[Harm] = []
    losses: list[float] = []
    prices, sold = [], []
    for number in range(limit + 1):
        equity = now.equity.copy()
        loss = shocked - equity if now.loss is None else now.loss.copy()
        if (new := now.defaulted & (default_round < 0)).any():
            default_round[new] = number
            harms += now.harms(new) if now.harms else ()
        if number <= 1:
            first_round = loss
        losses.append(float(loss.sum()))
        prices += [] if now.prices is None else [now.prices.copy()]
        sold += [] if now.sold is None else [now.sold]
        try:
            now = next(rounds)
        except StopIteration as end:
            ending = end.value or Ending()
            break
    return Trace(
        equity,
        loss,
        first_round,
        default_round,
        losses,
        [*harms, *ending.harms],
        ending.converged,
        np.array(prices) if prices else None,
        np.array(sold) if sold else None,
        ending.details,
        tuple(ending.notes),
        ending.sales,
    )


def not_converged(limit: int) -> ConvergenceError:
    return ConvergenceError(
        f"The model had not converged after {counted(limit, 'round')}, so its losses would be too "
        "low and are not given. Raise the limit with --max-rounds."
    )
