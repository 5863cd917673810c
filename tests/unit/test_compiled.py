import os
import subprocess
import sys

import pytest

SCRIPT = """
import logging, sys
from knockon.api.repeated_notes import held_back
from knockon.simulation.core.compiled import in_place, kernel

logging.basicConfig(level=logging.INFO)
sys.modules["knockon.script"], __name__ = sys.modules[__name__], "knockon.script"

@in_place
def twice(x):
    return 2 * x

@kernel
def answer():
    return twice(20) + twice(1)

with held_back() as notes:
    print(answer(), twice(3), len(twice.signatures), notes)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="the cache folder is not set by variables")
def test_a_kernel_runs_where_nothing_can_be_cached_and_says_that_it_compiles(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    # A file in each folder's place stops even an administrator from writing there.
    (blocked := tmp_path / "__pycache__").touch()
    folders = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    done = subprocess.run(
        [sys.executable, tmp_path / "script.py"],
        env=os.environ | folders | {"NUMBA_DISABLE_JIT": "0"},
        capture_output=True,
        text=True,
        check=True,
    )
    assert done.stdout == "42 6 1 []\n"
    assert done.stderr.count("Set NUMBA_CACHE_DIR") == 1
    assert done.stderr.count("Compiling on first use") == 1
