"""The compiled rounds of a fire sale. `model` states the rules and checks the input."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from knockon.schema.system import Flags, Floats, Ints
from knockon.simulation.core.compiled import in_place
from knockon.simulation.core.price_impact import price_after

# Amounts within this share of opening total assets are rounding: they start no sale or default.
DUST = 1e-13
# Nothing trades at or under this price.
WORTHLESS = 1e-9


class Opening(NamedTuple):
    """What no scenario changes. Institution i has the holdings from start[i] to start[i + 1]."""

    start: Ints
    asset: Ints
    quantity: Floats
    total_assets: Floats
    equity: Floats
    floor: Floats
    cash: Floats
    minimum: Floats
    buffer: Floats
    target: Floats
    # By asset
    slope: Floats
    form: int
    repayable_share: float


class State(NamedTuple):
    """What the rounds change in place."""

    # By institution. `selling` is the share of each of its holdings that it has on order.
    equity: Floats
    liabilities: Floats
    repayable: Floats
    cash: Floats
    selling: Floats
    default_round: Ints
    # By holding. `harm` is the fire-sale loss on it until its holder defaults.
    quantity: Floats
    harm: Floats
    # By asset. `sold` is a cumulative quantity, and `drop` the fall at the latest clearing.
    shocked_price: Floats
    price: Floats
    sold: Floats
    drop: Floats


def blank(opening: Opening) -> State:
    """Room for one scenario at a time, for `shock` to fill."""
    size, holdings, assets = len(opening.equity), len(opening.asset), len(opening.slope)
    return State(
        equity=np.empty(size),
        liabilities=np.empty(size),
        repayable=np.empty(size),
        cash=np.empty(size),
        selling=np.empty(size),
        default_round=np.empty(size, np.int64),
        quantity=np.empty(holdings),
        harm=np.empty(holdings),
        shocked_price=np.empty(assets),
        price=np.empty(assets),
        sold=np.empty(assets),
        drop=np.empty(assets),
    )


@in_place
def shock(opening: Opening, state: State, loss: Floats, price_fall: Floats) -> None:
    """Start a scenario: the opening balance sheets, less the direct losses."""
    for m in range(len(price_fall)):
        state.shocked_price[m] = state.price[m] = 1.0 - price_fall[m]
        state.sold[m] = 0.0
    for i in range(len(loss)):
        equity = opening.equity[i] - loss[i]
        for k in range(opening.start[i], opening.start[i + 1]):
            equity -= opening.quantity[k] * price_fall[opening.asset[k]]
            state.quantity[k] = opening.quantity[k]
            state.harm[k] = 0.0
        state.equity[i] = equity
        state.liabilities[i] = opening.total_assets[i] - opening.equity[i]
        state.repayable[i] = opening.repayable_share * state.liabilities[i]
        state.cash[i] = opening.cash[i]
        state.default_round[i] = -1


@in_place
def decide(opening: Opening, state: State, active: Flags, now: int) -> bool:
    """Let each institution default, or repay and order sales. Say whether any sale is on order."""
    ordered = False
    for i in range(len(active)):
        state.selling[i] = 0.0
        if state.default_round[i] >= 0 or not active[i]:
            continue
        dust = DUST * opening.total_assets[i]
        equity = state.equity[i]
        assets = equity + state.liabilities[i]
        if equity <= opening.floor[i] + dust or equity < opening.minimum[i] * assets - dust:
            state.default_round[i] = now
            wanted = np.inf
        elif equity < opening.buffer[i] * assets - dust:
            excess = max(0.0, assets - equity / opening.target[i])
            paid = min(excess, state.cash[i], state.repayable[i])
            state.cash[i] -= paid
            state.repayable[i] -= paid
            state.liabilities[i] -= paid
            wanted = excess - paid - state.cash[i]
        else:
            continue
        saleable = 0.0
        for k in range(opening.start[i], opening.start[i + 1]):
            if state.price[opening.asset[k]] > WORTHLESS:
                saleable += state.quantity[k] * state.price[opening.asset[k]]
        if wanted > dust and saleable > dust:
            state.selling[i] = min(1.0, wanted / saleable)
            ordered = True
    return ordered


@in_place
def clear(opening: Opening, state: State) -> None:
    """Fill all orders at once, at the midpoint of the old and new prices, and mark to market."""
    for i in range(len(state.selling)):
        if state.selling[i] > 0.0:
            for k in range(opening.start[i], opening.start[i + 1]):
                if state.price[opening.asset[k]] > WORTHLESS:
                    state.sold[opening.asset[k]] += state.selling[i] * state.quantity[k]
    for m in range(len(state.price)):
        price = state.shocked_price[m] * price_after(opening.form, opening.slope[m], state.sold[m])
        state.drop[m], state.price[m] = state.price[m] - price, price
    for i in range(len(state.selling)):
        lost = 0.0
        for k in range(opening.start[i], opening.start[i + 1]):
            price, drop = state.price[opening.asset[k]], state.drop[opening.asset[k]]
            sale = state.selling[i] * state.quantity[k] if price + drop > WORTHLESS else 0.0
            harm = (state.quantity[k] - sale / 2) * drop
            state.cash[i] += sale * (price + drop / 2)
            state.quantity[k] -= sale
            lost += harm
            if state.default_round[i] < 0:
                state.harm[k] += harm
        state.equity[i] -= lost


@in_place
def scenarios(
    opening: Opening,
    state: State,
    losses: Floats,
    price_fall: Floats,
    active: Flags,
    rounds: int,
    equity: Floats,
    defaulted: Flags,
    converged: Flags,
) -> None:
    """Run each row of `losses`, and fill its row of the last three arrays."""
    for row in range(len(losses)):
        shock(opening, state, losses[row], price_fall)
        for now in range(rounds):
            if now > 0:
                clear(opening, state)
            converged[row] = not decide(opening, state, active[row], now)
            if converged[row]:
                break
        for i in range(len(state.equity)):
            equity[row, i] = state.equity[i]
            defaulted[row, i] = state.default_round[i] >= 0
