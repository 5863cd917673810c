"""The compiled cascade. Each failure deals its blows once, so a run visits only what it reaches."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from knockon.schema.system import Flags, Floats, Ints
from knockon.schema.vocabulary import LAYERS
from knockon.simulation.core.compiled import in_place, step

# A blow's kind is its layer for a credit loss, and this plus its layer for an outflow.
OUTFLOW = len(LAYERS)
# The columns of `each_failure.Itemised`: default, first round, all, two channels, and the layers.
ITEMS = 5 + len(LAYERS)


class Opening(NamedTuple):
    """The failure of institution i deals the blows from `start[i]` to `start[i + 1]`.

    A blow on a guaranteed claim needs both debtor and guarantor to fail. Each of the two has it,
    with the other as its `partner`, and the later one deals it. Other blows have a partner of -1.
    """

    # By institution
    cushion: Floats
    zero: Floats
    surplus: Floats
    saleable: Floats
    discount: Floats
    start: Ints
    # By blow
    victim: np.ndarray
    partner: np.ndarray
    kind: np.ndarray
    amount: Floats
    # The layers that have any blow
    layers: Ints


class State(NamedTuple):
    """A run in progress. `queue` lists the failed in order, and `taken` has blows by kind."""

    credit: Floats
    outflow: Floats
    taken: Floats
    failed: Flags
    dealt: Flags
    queue: Ints

    @classmethod
    def of(cls, opening: Opening) -> State:
        size = len(opening.cushion)
        amounts = np.zeros(size), np.zeros(size), np.zeros((size, 2 * OUTFLOW))
        return cls(*amounts, np.zeros(size, bool), np.zeros(size, bool), np.zeros(size, np.int64))


class Collapse(NamedTuple):
    """The end of a large cascade, in which the first `length[0]` of the queue have failed.

    Failing an institution whose `lead` is above 0 brings all those down, within that many rounds.
    A cascade that reaches it can go on from here, and need not deal their blows again.
    """

    state: State
    length: Ints
    lead: Ints

    @classmethod
    def of(cls, opening: Opening) -> Collapse:
        return cls(State.of(opening), np.zeros(1, np.int64), np.zeros_like(opening.start[1:]))


@step
def funding_loss(outflow: Any, surplus: Any, saleable: Any, discount: Any) -> Any:
    """For one institution, or for an array of them."""
    return discount * np.minimum(np.maximum(outflow - surplus, 0.0) / (1 - discount), saleable)


@in_place
def begin(opening: Opening, state: State, shock: Floats, active: Flags) -> int:
    """Start afresh, with those that the shock brings down in the queue; returns how many."""
    state.credit[:], state.outflow[:], state.taken[:], count = 0.0, 0.0, 0.0, 0
    for i in range(len(shock)):
        state.dealt[i] = False
        state.failed[i] = active[i] and opening.cushion[i] - shock[i] <= opening.zero[i]
        if state.failed[i]:
            state.queue[count] = i
            count += 1
    return count


@in_place
def advance(
    opening: Opening, state: State, shock: Floats, active: Flags, done: int, count: int
) -> int:
    """One round, for the queue from `done` to `count`; returns the queue's new length."""
    cushion, zero, surplus, saleable, discount, start, victim, partner, kind, amount, _ = opening
    credit, outflow, taken, failed, dealt, queue = state
    for place in range(done, count):
        i = queue[place]
        dealt[i] = True
        for blow in range(start[i], start[i + 1]):
            if partner[blow] >= 0 and not dealt[partner[blow]]:
                continue
            j = victim[blow]
            taken[j, kind[blow]] += amount[blow]
            if kind[blow] < OUTFLOW:
                credit[j] += amount[blow]
            else:
                outflow[j] += amount[blow]
            if failed[j] or not active[j]:
                continue
            loss, unpaid = credit[j], 0.0
            if outflow[j] > surplus[j]:
                loss += funding_loss(outflow[j], surplus[j], saleable[j], discount[j])
                unpaid = outflow[j] - surplus[j] - (1 - discount[j]) * saleable[j]
            if cushion[j] - shock[j] - loss <= zero[j] or unpaid > zero[j]:
                failed[j], queue[count] = True, j
                count += 1
    return count


@in_place
def scenarios(
    opening: Opening,
    state: State,
    shocks: Floats,
    active: Flags,
    limit: int,
    loss: Floats,
    failed: Flags,
) -> bool:
    """Fill in a row of `loss` and `failed` for each row of shocks; False if rounds ran out."""
    for row in range(len(shocks)):
        done, count, rounds = 0, begin(opening, state, shocks[row], active[row]), 0
        while done < count:
            rounds += _any_blows(opening, state, done, count)
            done, count = count, advance(opening, state, shocks[row], active[row], done, count)
        if rounds > limit:
            return False
        terms = opening.surplus, opening.saleable, opening.discount
        for j in range(shocks.shape[1]):
            on_sales = funding_loss(state.outflow[j], terms[0][j], terms[1][j], terms[2][j])
            loss[row, j], failed[row, j] = state.credit[j] + on_sales, state.failed[j]
    return True


@in_place
def failing_each(
    opening: Opening,
    state: State,
    known: Collapse,
    shock: Floats,
    scratch: tuple[Flags, Flags, np.ndarray, Floats, Floats],
    span: tuple[int, int],
    limit: int,
    caused: Floats,
    suffered: Floats,
) -> bool:
    """Add up the items that each failure adds to the shock's; False if rounds ran out."""
    active, seen, reached, first_round, base = scratch
    _, _, surplus, saleable, discount, start, victim, _, _, _, layers = opening
    credit, outflow, taken, failed, dealt, queue = state
    shocked, size = begin(opening, state, shock, active), len(shock)
    for j in queue[:shocked]:
        base[j, 0] = 1.0

    def add(source: int, j: int, item: int, value: float) -> None:
        if source < 0:
            base[j, item] = value
        elif j != source:
            caused[source - span[0], item] += value - base[j, item]
            suffered[j, item] += value - base[j, item]

    # The pass before the first has the shock alone, and fills in `base`.
    for turn in range(span[0] - 1, span[1]):
        source = turn if turn >= span[0] else -1
        done, count, rounds, touched, skipped = 0, shocked, 0, 0, 0
        if source >= 0 and not failed[source]:
            failed[source], queue[count] = True, source
            count += 1
        while done < count:
            first, rounds = done == 0, rounds + _any_blows(opening, state, done, count)
            for place in range(done, count):
                if touched < size:
                    for blow in range(start[queue[place]], start[queue[place] + 1]):
                        reached[touched] = victim[blow]
                        touched += not seen[victim[blow]]
                        seen[victim[blow]] = True
            began, done, count = done, count, advance(opening, state, shock, active, done, count)
            for j in reached[: touched if first else 0]:
                on_sales = funding_loss(outflow[j], surplus[j], saleable[j], discount[j])
                first_round[j] = credit[j] + on_sales
            for place in range(began, 0 if skipped else count):
                lead = known.lead[queue[place]]
                # Rounds are then overcounted, so skip only where they cannot reach the limit.
                if lead and rounds + lead + size - known.length[0] <= limit:
                    skipped, rounds, touched = known.length[0], rounds + lead, size
                    done, count, known.lead[source] = skipped, _join(known, state, count), rounds
                    for j in range(size):
                        reached[j] = j
                    break
        if rounds > limit:
            return False
        if 4 * (count - skipped) > size:
            _copy(state, known.state)
            known.lead[:] = 0 if source >= 0 else rounds + 1  # every cascade includes the shock's
            known.length[0], known.lead[source] = count, rounds + 1
        for j in reached[:touched]:
            on_sales = funding_loss(outflow[j], surplus[j], saleable[j], discount[j])
            add(source, j, 0, 1.0 * failed[j])
            add(source, j, 1, first_round[j])
            add(source, j, 2, credit[j] + on_sales)
            add(source, j, 3, credit[j])
            add(source, j, 4, on_sales)
            # The funding loss is shared among the layers as the outflow is.
            rate = on_sales / outflow[j] if on_sales else 0.0
            for place in range(len(layers)):
                layer = layers[place]
                add(source, j, 5 + layer, taken[j, layer] + rate * taken[j, OUTFLOW + layer])
                taken[j, layer] = taken[j, OUTFLOW + layer] = 0.0
            seen[j], first_round[j], credit[j], outflow[j] = False, 0.0, 0.0, 0.0
        for place in range(count):
            failed[queue[place]], dealt[queue[place]] = place < shocked, False
    return True


@step
def _join(known: Collapse, state: State, count: int) -> int:
    """Move on to the collapse, with any other failures next in the queue; returns its length."""
    end, length = known.state, known.length[0]
    for i in state.queue[:count]:
        if not end.failed[i]:
            end.queue[length] = i
            length += 1
    _copy(end, state)
    for i in state.queue[known.length[0] : length]:
        state.failed[i] = True
    return int(length)


@step
def _copy(source: State, target: State) -> None:
    for i in range(len(source.queue)):
        target.credit[i], target.outflow[i] = source.credit[i], source.outflow[i]
        target.failed[i], target.dealt[i] = source.failed[i], source.dealt[i]
        target.queue[i] = source.queue[i]
        for kind in range(2 * OUTFLOW):
            target.taken[i, kind] = source.taken[i, kind]


@step
def _any_blows(opening: Opening, state: State, done: int, count: int) -> bool:
    """Whether those in this part of the queue hit anyone, so that theirs counts as a round."""
    blows = 0
    for i in state.queue[done:count]:
        blows += opening.start[i + 1] - opening.start[i]
    return blows > 0
