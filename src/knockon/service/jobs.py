"""The queue of long work, and its record on disk."""

from __future__ import annotations

import datetime as dt
import json
import secrets
import shutil
import subprocess
import sys
import threading
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from knockon.schema.errors import KnockonError, NotFoundError
from knockon.service.bodies import Job

WORKERS = 2
MOST_QUEUED = 100
MOST_KEPT = 200
_GRACE_SECONDS = 3
_NO_PROCESS = "No process could be started for it, perhaps for lack of memory."
_WHOLE = "Its change is stored whole or not at all."


class Jobs:
    """Jobs on one dataset run in the order given; those on different ones may run at once."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._changed = threading.Condition()
        self._jobs: dict[str, Job] = {}
        self._waiting: dict[str, Mapping[str, Any]] = {}
        self._running: dict[str, subprocess.Popen[str]] = {}
        self._cancelled: set[str] = set()
        self._closed = False
        folder.mkdir(exist_ok=True)
        for file in sorted(folder.glob("*.json")):
            with suppress(ValidationError):  # cut short by a power failure
                job = self._jobs[file.stem] = Job.model_validate_json(file.read_bytes())
                if not job.finished:
                    self._finish(job, state="interrupted", error=f"The service stopped. {_WHOLE}")
        self._threads = [
            threading.Thread(target=self._serve, args=(not number,), daemon=True)
            for number in range(WORKERS)
        ]
        for thread in self._threads:
            thread.start()

    def all(self) -> list[Job]:
        """Newest first."""
        with self._changed:
            return [job.model_copy(deep=True) for job in reversed(self._jobs.values())]

    def get(self, key: str) -> Job:
        with self._changed:
            if key not in self._jobs:
                raise NotFoundError(f"There is no job {key!r}.")
            return self._jobs[key].model_copy(deep=True)

    def findings(self, key: str) -> dict[str, Any]:
        """What an analysis found. It can be large, so it is kept apart from the job's record."""
        try:
            found: dict[str, Any] = json.loads(self._findings_file(self.get(key).id).read_bytes())
        except (OSError, ValueError):
            raise NotFoundError(
                f"The job {key} has no findings. It is no finished analysis, or its dataset has "
                "been deleted or replaced."
            ) from None
        return found

    def submit(
        self, kind: str, dataset: str, options: Mapping[str, Any], by: str | None = None
    ) -> Job:
        """A `folder` among the options is deleted when the job ends."""
        with self._changed:
            if len(self._waiting) >= MOST_QUEUED:
                raise KnockonError(f"{MOST_QUEUED} jobs are waiting already. Try again later.")
            now = dt.datetime.now(dt.UTC)
            key = f"{now:%Y%m%d-%H%M%S-%f}-{secrets.token_hex(2)}"
            job = Job(id=key, kind=kind, dataset=dataset, by=by, created=now.isoformat())
            if not self._saved(job):
                raise KnockonError("The job cannot be recorded. The server's disk may be full.")
            self._jobs[key], self._waiting[key] = job, options
            for old in [each.id for each in self._jobs.values() if each.finished][:-MOST_KEPT]:
                del self._jobs[old]
                (self._folder / f"{old}.json").unlink(missing_ok=True)
                self._findings_file(old).unlink(missing_ok=True)
            self._changed.notify_all()
            return self.get(key)

    def cancel(self, key: str) -> Job:
        """Return once it has ended. One that finishes first stays done."""
        with self._changed:
            job = self._jobs[self.get(key).id]
            if key in self._waiting:
                _tidy(self._waiting.pop(key))
                self._finish(job, state="cancelled")
            elif worker := self._running.get(key):
                self._cancelled.add(key)
                worker.terminate()
                if not self._changed.wait_for(lambda: job.finished, _GRACE_SECONDS):
                    worker.kill()  # compiled code takes no notice of the gentler signal
                    self._changed.wait_for(lambda: job.finished)
            return job.model_copy(deep=True)

    def close(self) -> None:
        with self._changed:
            self._closed = True
            for worker in self._running.values():
                worker.kill()
            for key, options in self._waiting.items():
                _tidy(options)
                self._finish(self._jobs[key], state="interrupted", error="The service stopped.")
            self._changed.notify_all()
        for thread in self._threads:
            thread.join()

    def _serve(self, eager: bool) -> None:
        """A worker stays for the next job, with its imports and compiled kernels ready."""
        worker = _started() if eager else None
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._closed or self._next(eager))
                if self._closed or (job := self._next(eager)) is None:
                    break
                if worker is None or worker.poll() is not None:
                    worker = _started()
                if worker is None:
                    _tidy(self._waiting.pop(job.id))
                    self._finish(job, state="failed", error=_NO_PROCESS)
                    continue
                options, self._running[job.id] = self._waiting.pop(job.id), worker
                job.state, job.step = "running", "Starting"
                self._saved(job)
                self._changed.notify_all()
            ending = self._follow(worker, job, options)
            _tidy(options)
            if ending and ending["state"] == "done":
                self._file_findings(job, options, ending)
            with self._changed:
                del self._running[job.id]
                if ending is None or job.id in self._cancelled:
                    _end(worker)
                    worker = _started() if eager and not self._closed else None
                self._finish(job, **(ending or self._cut_short(job)))
                self._cancelled.discard(job.id)
        if worker:
            _end(worker)

    def _findings_file(self, key: str) -> Path:
        return self._folder / f"{key}.findings"

    def _file_findings(self, job: Job, options: Mapping[str, Any], ending: dict[str, Any]) -> None:
        """Keep those of this job, or delete those about a dataset that it has done away with."""
        try:
            if found := ending.pop("findings", None):
                self._findings_file(job.id).write_text(json.dumps(found), "utf-8")
            elif job.kind in ("drop", "load") and "runs" not in options:
                gone = ending.get("result", {}).get("datasets", [job.dataset])
                for each in (each for each in self.all() if each.dataset in gone):
                    self._findings_file(each.id).unlink(missing_ok=True)
        except OSError as error:
            job.notes.append(f"The service could not write to its folder: {error.strerror}.")

    def _next(self, eager: bool) -> Job | None:
        busy = {self._jobs[key].dataset for key in self._running}
        free = (job for key in self._waiting if (job := self._jobs[key]).dataset not in busy)
        return next(free, None) if eager or busy else None

    def _follow(
        self, worker: subprocess.Popen[str], job: Job, options: Mapping[str, Any]
    ) -> dict[str, Any] | None:
        """How the job ended; None if its worker did first."""
        assert worker.stdin
        assert worker.stdout
        with suppress(OSError, ValueError):
            order = {"kind": job.kind, "name": job.dataset, "options": options, "by": job.by}
            print(json.dumps(order), file=worker.stdin, flush=True)
            for line in worker.stdout:
                changes: dict[str, Any] = json.loads(line.encode("utf-8", "replace"))
                if "state" in changes:
                    return changes
                with self._changed:
                    if "note" not in changes:
                        job.step, job.progress = changes["step"], changes["progress"]
                    elif (note := _storable(changes["note"])) not in job.notes:
                        job.notes.append(note)
        return None

    def _cut_short(self, job: Job) -> dict[str, Any]:
        if job.id in self._cancelled:
            return {"state": "cancelled", "error": f"Cancelled. {_WHOLE}"}
        if self._closed:
            return {"state": "interrupted", "error": f"The service stopped. {_WHOLE}"}
        return {"state": "failed", "error": f"Its process ended, perhaps out of memory. {_WHOLE}"}

    def _finish(self, job: Job, **ending: Any) -> None:
        ending |= {"step": None, "progress": None, "finished": dt.datetime.now(dt.UTC).isoformat()}
        text = _storable(json.dumps(job.model_dump() | ending, ensure_ascii=False))
        with self._changed:
            for key, value in Job.model_validate_json(text):
                setattr(job, key, value)
            self._changed.notify_all()
            self._saved(job)

    def _saved(self, job: Job) -> bool:
        """A full disk must not stop the queue."""
        draft = self._folder / f"{job.id}.draft"
        try:
            draft.write_text(job.model_dump_json(), "utf-8")
            draft.replace(draft.with_suffix(".json"))
        except OSError:
            return False
        return True


def _started() -> subprocess.Popen[str] | None:
    command = [sys.executable, "-P", "-m", "knockon.service.worker"]
    try:
        return subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, encoding="utf-8"
        )
    except OSError:
        return None


def _end(worker: subprocess.Popen[str]) -> None:
    with suppress(OSError), worker:
        worker.kill()


def _storable(text: str) -> str:
    return text.encode("utf-8", "replace").decode()


def _tidy(options: Mapping[str, Any]) -> None:
    if "folder" in options:
        shutil.rmtree(options["folder"], ignore_errors=True)
