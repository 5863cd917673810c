"""How kernels are compiled. `in_place` compiles sooner than `kernel`, and `step` sooner still."""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.core import event, types
from numba.extending import register_jitable

log = logging.getLogger(__name__)

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first use, cache on disk, and release the GIL so that threads run it at once."""
    return _compiled(function)


def in_place(function: F) -> F:
    """A kernel that makes and returns no array or list, so that it need not count references."""
    return _compiled(function, _nrt=False)


def step(function: F) -> F:
    """As `in_place`, but compiled only into the kernels that call it. Python runs it as it is."""
    jitable: Any = register_jitable
    return cast(F, jitable(_nrt=False, error_model="numpy")(function))


@register_jitable(_nrt=False, fastmath={"reassoc"})
def plus(total: float, term: float) -> float:
    """A loop may add up such terms in another order, and so several at once."""
    return total + term


def _compiled(function: F, **options: Any) -> F:
    jit: Any = numba.njit
    compiled = jit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    if compiled is function:  # NUMBA_DISABLE_JIT is set
        return function
    # Numba would compile it again for each constant that another kernel passes to it.
    typed = compiled.get_call_template
    compiled.get_call_template = lambda kinds, named: typed(tuple(map(_general, kinds)), named)
    try:
        compiled.enable_caching()
    except RuntimeError:  # neither the installation nor the user's cache folder can be written to
        _say_uncached()
    return cast(F, compiled)


def _general(kind: Any) -> Any:
    constant = isinstance(kind, types.IntegerLiteral | types.BooleanLiteral)
    return kind.literal_type if constant else kind


class _SignOfLife(event.Listener):
    """Numba tells it of each function that is not in the cache."""

    def on_start(self, compiling: Any) -> None:
        if compiling.data["dispatcher"].py_func.__module__.startswith("knockon."):
            _say_compiling()

    def on_end(self, compiling: Any) -> None:
        pass


event.register("numba:compile", _SignOfLife())  # type: ignore[no-untyped-call]


@cache
def _say_compiling() -> None:
    # What this module's own logger says can be held back, and stored among a run's notes.
    logging.getLogger("knockon").info("Compiling on first use, which takes some seconds")


@cache
def _say_uncached() -> None:
    log.warning(
        "There is no folder in which to keep compiled models, so every command compiles them "
        "again. Set NUMBA_CACHE_DIR to one that you can write to."
    )
