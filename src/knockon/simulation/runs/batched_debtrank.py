"""Linear DebtRank for a block of scenarios at once, so that each claim is read once for all."""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from knockon.schema.system import Floats, Ints
from knockon.simulation.core.compiled import in_place

BATCH = 16
# A scenario has settled when a sweep adds less than this share to the distress passed on.
TOLERANCE = 1e-12


def blank(size: int) -> Floats:
    """Room for `size` rows of a batch. Rows that straddle cache lines would be slower to read."""
    room = np.empty(size * BATCH + 8)
    skip = -room.ctypes.data % 64 // 8
    return room[skip : skip + size * BATCH].reshape(size, BATCH)


def settle(
    start: Ints, borrower: np.ndarray, leverage: Floats, own: Floats, h: Floats, limit: int
) -> bool:
    """Raise h to the least solution of  h = min(1, own + leverage @ h),  in place.

    Using each new value at once (Gauss-Seidel) reaches the same limit as rounds do, since h only
    rises, in about half as many sweeps.
    """
    return _sweep(start, borrower, leverage, own, h, limit, np.zeros((2, BATCH)))


@in_place
def _sweep(
    start: Ints,
    borrower: np.ndarray,
    leverage: Floats,
    own: Floats,
    h: Floats,
    limit: int,
    sums: Floats,
) -> bool:
    added, passed = sums[0], sums[1]
    for _ in range(limit + 1):
        for i in range(len(own)):
            _raise_row(h, added, borrower, leverage, i, start[i], start[i + 1], own[i])
        settled = True
        for scenario in range(BATCH):
            passed[scenario] += added[scenario]
            settled &= added[scenario] <= TOLERANCE * passed[scenario]
            added[scenario] = 0.0
        if settled:
            return True
    return False


def _declare_raise_row(
    context: Any,
    h: Any,
    added: Any,
    borrower: Any,
    leverage: Any,
    i: Any,
    low: Any,
    high: Any,
    own: Any,
) -> Any:
    """In vector registers, which Numba's own loops do not reach, and several times as fast:

    new = max(h[i], min(1, own + leverage[low:high] @ h[borrower[low:high]]))
    added += new - h[i]
    h[i] = new
    """
    return types.void(h, added, borrower, leverage, i, low, high, own), _emit_raise_row


def _emit_raise_row(context: Any, code: Any, signature: Any, values: Any) -> Any:
    h, added, borrower, leverage = (
        context.make_array(kind)(context, code, value).data
        for kind, value in zip(signature.args[:4], values[:4], strict=True)
    )
    i, low, high, own = values[4:]
    vector = ir.VectorType(ir.DoubleType(), BATCH)

    def row(array: Any, number: Any) -> Any:
        return code.gep(code.bitcast(array, vector.as_pointer()), [number])

    def spread(number: Any) -> Any:
        first = code.insert_element(vector(ir.Undefined), number, ir.IntType(32)(0))
        return code.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), BATCH)(None))

    total = cgutils.alloca_once_value(code, spread(own))  # type: ignore[no-untyped-call]
    with cgutils.for_range(code, high, start=low) as loop:
        j = code.zext(code.load(code.gep(borrower, [loop.index])), i.type)
        weight = spread(code.load(code.gep(leverage, [loop.index])))
        term = code.fmul(weight, code.load(row(h, j), align=8), flags=["contract"])
        code.store(code.fadd(code.load(total), term, flags=["contract"]), total)
    old, new, one = code.load(row(h, i), align=8), code.load(total), vector([1.0] * BATCH)
    new = code.select(code.fcmp_ordered("<", new, one), new, one)
    new = code.select(code.fcmp_ordered(">", new, old), new, old)
    sums = row(added, i.type(0))
    code.store(code.fadd(code.load(sums, align=8), code.fsub(new, old)), sums, align=8)
    code.store(new, row(h, i), align=8)
    return context.get_dummy_value()


_raise_row: Any = intrinsic(_declare_raise_row)
