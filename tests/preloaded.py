"""What commands would each load for themselves. They are forked from a process that has it."""

import gc
from importlib import import_module

from numba.core.registry import cpu_target

for module in (
    *("knockon.api.database", "knockon.api.offline", "typer", "graphdatascience", "jinja2"),
    *("matplotlib.figure", "networkx", "pydantic.main", "scipy.optimize", "xlsxwriter"),
):
    import_module(module)
cpu_target.target_context.refresh()  # or the first kernel of every command does
gc.freeze()
