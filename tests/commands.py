"""Run the real command in a process of its own, forked where possible to save the imports."""

import multiprocessing
import os
import runpy
import subprocess
import sys
import tempfile
from contextlib import chdir
from multiprocessing import forkserver
from pathlib import Path

_FORKS = "forkserver" in multiprocessing.get_all_start_methods()
_CONTEXT = multiprocessing.get_context("forkserver" if _FORKS else "spawn")
if _FORKS:
    _CONTEXT.set_forkserver_preload(["tests.preloaded"])


def run(*arguments):
    if _FORKS:
        with chdir(Path(__file__).parents[1]):  # from where it can import `tests`
            forkserver.ensure_running()
    arguments = list(map(str, arguments))
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, name) for name in ("out", "err")]
        child = _CONTEXT.Process(target=_main, args=(arguments, dict(os.environ), files))
        child.start()
        child.join()
        said = [file.read_text("utf-8") for file in files]
    return subprocess.CompletedProcess(arguments, child.exitcode, *said)


def _main(arguments, environment, files):
    os.environ.clear()
    os.environ.update(environment)
    for stream, file in zip((sys.stdout, sys.stderr), files, strict=True):
        with file.open("w") as opened:
            os.dup2(opened.fileno(), stream.fileno())
    sys.path[:0] = filter(None, environment.get("PYTHONPATH", "").split(os.pathsep))
    sys.argv[1:] = arguments
    runpy.run_module("knockon", run_name="__main__", alter_sys=True)
