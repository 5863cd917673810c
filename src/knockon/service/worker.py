"""The process that does jobs, so that one can be stopped at any point and slows no reader.

It reads a job from each line of its input, and writes that job's changes as lines of JSON.
"""

from __future__ import annotations

import filecmp
import json
import logging
import os
import queue
import signal
import sys
import threading
import time
import traceback
from contextlib import chdir, suppress
from pathlib import Path
from typing import Any, TextIO

import psutil

import knockon
from knockon.api.analyses import ANALYSES, Findings, acting_as, amend, score_on_redraws
from knockon.schema import progress
from knockon.service.attached import unpacked
from knockon.service.refusals import explained
from knockon.service.tables import as_json

log = logging.getLogger("knockon")

_MOST_PROBLEMS = 1000
_MOST_ROWS = 100_000


class _Reporter(logging.Handler):
    def __init__(self, stream: TextIO) -> None:
        super().__init__(logging.WARNING)
        self._stream, self._writing = stream, threading.Lock()
        self._last = ("", 0.0)

    def say(self, **changes: Any) -> None:
        with self._writing:
            print(
                json.dumps(changes, default=lambda number: number.item()),
                file=self._stream,
                flush=True,
            )

    def emit(self, record: logging.LogRecord) -> None:
        self.say(note=record.getMessage())

    def step(self, step: str, share: float | None) -> None:
        if step != self._last[0] or time.monotonic() > self._last[1] + 0.1:
            self._last = (step, time.monotonic())
            self.say(step=step, progress=share)


def work(kind: str, name: str, options: dict[str, Any], by: str) -> dict[str, Any]:
    """The job's `result`, and an analysis's `findings`."""
    asked = options | {option: file["name"] for option, file in options.get("files", {}).items()}
    asked.pop("files", None)
    with acting_as(by), knockon.connect() as db, unpacked(options):
        if kind in ANALYSES:
            return _reported(ANALYSES[kind].run(db, name, options), asked)
        if kind == "score" and "networks" in options:
            return _reported(score_on_redraws(db.dataset(name), **options), asked)
        if kind == "amend":
            with chdir(options.pop("folder")):
                return _reported(amend(db.dataset(name), _returns(options), **options), options)
        if kind == "load":
            # From there, errors name the files as they were uploaded.
            with chdir(options.pop("folder")):
                if options.pop("series", False):
                    dates = db.load_series(_returns(options), name, **options)
                    return {"result": {"datasets": [each.name for each in dates]}}
                db.load(_returns(options), name, **options)
        elif kind == "drop":
            db.drop(name, **options)
        elif kind == "stress":
            return {"result": {"run": db.dataset(name).stress(**options).id}}
        else:
            getattr(db.dataset(name), kind)(**options)
    return {}


def _reported(found: Findings, asked: dict[str, Any]) -> dict[str, Any]:
    tables = {}
    for name, table in found.tables.items():
        if len(table.rows) > _MOST_ROWS:
            count = f"{_MOST_ROWS:,} of its {len(table.rows):,} rows"
            log.warning("The table “%s” keeps only the first %s.", table.title, count)
        tables[name] = vars(table) | {"rows": table.rows[:_MOST_ROWS]}
    stored = {key: vars(found)[key] for key in ("run", "revision", "dataset") if vars(found)[key]}
    result = {"headline": found.headline, **stored}
    drawn = {"plot": found.plot and vars(found.plot), "pictures": list(map(vars, found.pictures))}
    more = {"asked": asked, **drawn, "tables": tables}
    return {"result": result, "findings": as_json(result | more)}


def _returns(options: dict[str, Any]) -> list[Path]:
    """What was uploaded, less the files that options name and any folder that has only those."""
    uploaded = [path.as_posix() for path in Path().rglob("*") if path.is_file()]
    values = (options.get("fx"), *options.get("settings", {}).values())
    files = [name for name in uploaded if name in values or f"./{name}" in values]
    named = {Path(name) for name in (*files, *options.get("gleif", ()))}

    def is_named(path: Path) -> bool:
        return path in named or (path.is_dir() and all(map(is_named, path.iterdir())))

    def is_repeated(path: Path) -> bool:
        twins = (name for name in uploaded if name.endswith(f"/{path.name}") and path.is_file())
        if twin := next((name for name in twins if filecmp.cmp(name, path, False)), None):
            log.warning("%s was uploaded again as %s, and is read once.", twin, path)
        return bool(twin)

    return [path for path in sorted(Path().iterdir()) if not (is_named(path) or is_repeated(path))]


def _outcome(job: dict[str, Any]) -> dict[str, Any]:
    try:
        return {"state": "done", **work(**job)}
    except knockon.KnockonError as error:
        found = explained(error, _MOST_PROBLEMS)
        text = found.pop("detail")
        text = text.partition("\n")[0].removesuffix(":") + "." if found["problems"] else text
        return {"state": "failed", "error": text, **found}
    except Exception as error:
        traceback.print_exc()
        return {
            "state": "failed",
            "error": f"knockon failed ({type(error).__name__}); see its log.",
        }


def _listen(jobs: queue.Queue[str]) -> None:
    """The input closes when the service ends, however it ends. No job may outlive it."""
    for line in sys.stdin:
        jobs.put(line)
    os._exit(1)


def main() -> None:
    reporter, sys.stdout = _Reporter(sys.stdout), sys.stderr
    log.addHandler(reporter)
    progress.listeners.append(reporter.step)
    # Leave through `finally` blocks, which drop projections and roll back.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(psutil.Error):
        psutil.Process().nice(getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", 10))
    jobs: queue.Queue[str] = queue.Queue()
    threading.Thread(target=_listen, args=(jobs,), daemon=True).start()
    _ = knockon.Database, knockon.simulate  # imported while there is nothing else to do
    while True:
        reporter.say(**_outcome(json.loads(jobs.get())))


if __name__ == "__main__":
    main()
