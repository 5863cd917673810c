"""The managed local Neo4j server: start it on demand, find it again, stop it."""

from __future__ import annotations

import logging
import os
import secrets
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import platformdirs
import psutil
from filelock import FileLock, Timeout

from knockon.schema.errors import DatabaseError, InputError, UnreachableError
from knockon.store import creation, jars, launch, swap

log = logging.getLogger(__name__)

USERNAME = "neo4j"
DEFAULT_PORT = 17687  # not 7687, which the user's own Neo4j may want later
START_SECONDS = 300
STOP_SECONDS = 120


@dataclass(frozen=True)
class ServerStatus:
    """Where the managed server is. `pid` and `uri` are None while it is stopped."""

    state: str
    pid: int | None
    uri: str | None
    username: str
    password_file: Path
    home: Path
    log_file: Path
    jars: Path


class LocalServer:
    """One Neo4j process for one knockon home folder, shared by every command.

    No file is trusted to say that the server is up. The process is recognised by its command
    line, and it is ready once its own output says so; the lock is the operating system's, and
    so cannot outlive its holder.
    """

    def __init__(self, home: str | Path | None = None) -> None:
        home = (
            home or os.environ.get("KNOCKON_HOME") or platformdirs.user_data_dir("knockon", False)
        )
        self.home = Path(home).expanduser().resolve()
        self._neo4j = self.home / "neo4j"
        self._conf = self._neo4j / "conf" / "neo4j.conf"
        self._password = self._neo4j / "password"
        self._password_arguments = self._neo4j / "password.args"
        self._pid = self._neo4j / "pid"
        self._output = self._neo4j / "console.log"
        self.data = self._neo4j / "data"
        self._lock = FileLock(self._neo4j / "server.lock")
        self._child: subprocess.Popen[bytes] | None = None

    def status(self) -> ServerStatus:
        process = self._process()
        state = "stopped" if not process else "running" if self._ready() else "starting"
        return ServerStatus(
            state=state,
            pid=process.pid if process else None,
            uri=f"bolt://127.0.0.1:{self._port()}" if process else None,
            username=USERNAME,
            password_file=self._password,
            home=self.home,
            log_file=self._output,
            jars=jars.cache_folder(),
        )

    def require_running(self) -> None:
        """Raise at once if the server has gone, since trying to reach it again cannot help."""
        if self._process() and self._ready():
            return
        advice = f"The next command starts it again; its log is {self._output}."
        with suppress(OSError):
            if "OutOfMemoryError" in self._failure():
                advice = "It ran out of memory: raise KNOCKON_HEAP, and try again."
        raise UnreachableError(
            f"The local Neo4j server has stopped; no unfinished change is stored. {advice}"
        )

    def password(self) -> str:
        return self._password.read_text("ascii").strip()

    def download(self) -> Path:
        """Fetch any jar that is missing or damaged, and return the folder that holds them."""
        folder = jars.cache_folder()
        jars.fetch(folder, jars.pinned())
        return folder

    def start(self) -> ServerStatus:
        """Return once the server accepts connections, starting it if need be."""
        with self.exclusive():
            process = self._process()
            if process and not (self._password.exists() and self._output.exists()):
                self._end(process)
            elif process and self._wait_until_ready(process):
                return self.status()
            folder = self.download()
            lasting = self._lock.lock_counter == 1  # a backup or restore may stop it again
            log.info("Starting Neo4j%s", "; it stays up until `knockon db stop`" if lasting else "")
            port = self._free_port()
            # Another program can take the port in the seconds before Neo4j binds it.
            for _ in range(3):
                if self._wait_until_ready(self._spawn(folder, port)):
                    return self.status()
                if _is_free(port):
                    break
                port = self._free_port()
            raise DatabaseError(f"Neo4j did not start. From {self._output}:\n{self._failure()}")

    def stop(self) -> bool:
        """Stop the server; False if it was not running."""
        if not self._neo4j.exists():
            return False
        with self.exclusive():
            process = self._process()
            if process:
                self._end(process)
            return process is not None

    @contextmanager
    def exclusive(self) -> Iterator[None]:
        """Make other commands wait before they start, stop or connect to the server."""
        try:
            self._neo4j.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise DatabaseError(
                f"Cannot create {self._neo4j}: {error.strerror}. "
                "Set KNOCKON_HOME to a folder that you can write to."
            ) from error
        try:
            self._lock.acquire(timeout=1)
        except Timeout:
            log.info("Waiting for another command to start, stop, back up or restore Neo4j")
            self._lock.acquire()
        try:
            if self._lock.lock_counter == 1:
                self.undo_restore()
            yield
        finally:
            self._lock.release()

    def undo_restore(self) -> None:
        """Clear up after a backup or restore that did not finish. The caller is `exclusive`."""
        if swap.unfinished(self.data):
            log.warning("A restore did not finish, so the data from before it is put back.")
            if process := self._process():
                self._end(process)
        if swap.scratch(self.data).exists() or self._password_arguments.exists():
            # A tool outlives the command that was killed, and would keep the data locked.
            for tool in launch.tools_at_work(self._neo4j):
                _kill(tool)
            self._password_arguments.unlink(missing_ok=True)
        swap.undo(self.data)

    def _process(self) -> psutil.Process | None:
        with suppress(OSError, ValueError, psutil.Error):
            process = psutil.Process(int(self._pid.read_text("ascii")))
            if self._is_ours(process):
                return process
        if not self._conf.exists():
            return None
        return next(filter(self._is_ours, psutil.process_iter()), None)

    def _is_ours(self, process: psutil.Process) -> bool:
        try:
            return {launch.SERVER_CLASS, f"--home-dir={self._neo4j}"} <= set(process.cmdline())
        except psutil.Error:
            return False

    def _port(self) -> int | None:
        return launch.port_in(self._conf.read_text("utf-8")) if self._conf.exists() else None

    def _free_port(self) -> int:
        asked = os.environ.get("KNOCKON_PORT")
        if asked and not (asked.isdecimal() and 0 < int(asked) < 65536):
            raise InputError(f"KNOCKON_PORT is {asked!r}; give a number from 1 to 65535.")
        wanted = int(asked or self._port() or DEFAULT_PORT)
        if _is_free(wanted):
            return wanted
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port: int = probe.getsockname()[1]
        log.info("Port %d is taken, so Neo4j will listen on %d", wanted, port)
        return port

    def _spawn(self, folder: Path, port: int) -> psutil.Process:
        self._conf.parent.mkdir(exist_ok=True)
        self._conf.write_text(launch.settings(port), "utf-8")
        launch.place_plugins(folder, self._neo4j)
        self.discard_unfinished()
        if not self._password.exists():
            self._set_password(folder)
        creation.begin(self.data)
        places = [f"--home-dir={self._neo4j}", f"--config-dir={self._conf.parent}"]
        with self._output.open("wb") as output:
            self._child = subprocess.Popen(
                [*launch.java(folder), launch.SERVER_CLASS, *places, "--console-mode"],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                cwd=self._neo4j,
                env=launch.environment(self._neo4j),
                creationflags=launch.DETACHED,
                start_new_session=True,
            )
        self._pid.write_text(str(self._child.pid), "ascii")
        return psutil.Process(self._child.pid)

    def discard_unfinished(self) -> None:
        """Clear up after a start that was cut off. The server is stopped, and kept `exclusive`."""
        if self._ready():  # the last start succeeded, though its command did not live to see it
            creation.finish(self.data)
        self._output.unlink(missing_ok=True)
        if unfinished := creation.unfinished(self.data):
            log.info("Neo4j was cut off while it set itself up, so it does that again")
            for name in unfinished:
                creation.discard(self.data, name)

    def _set_password(self, folder: Path) -> None:
        if creation.exists(self.data, creation.SYSTEM):
            # Neo4j takes an initial password only with a new system database.
            log.warning("%s is missing: making a new password; datasets are kept", self._password)
            creation.discard(self.data, creation.SYSTEM)
        password = secrets.token_hex(24)
        # In an argument file, the password stays out of the process list.
        arguments = self._password_arguments
        _write_private(arguments, f"{launch.ADMIN_CLASS} dbms set-initial-password {password}")
        try:
            failure = launch.run_tool(folder, self._neo4j, f"@{arguments.name}")
        finally:
            arguments.unlink()
        if failure:
            said = failure.replace(password, "***")
            raise DatabaseError(f"Could not set Neo4j's password:\n{said[-2000:]}")
        _write_private(self._password, password + "\n")

    def _ready(self) -> bool:
        with suppress(FileNotFoundError), self._output.open("rb") as output:
            return b"INFO  Started." in output.read(1 << 18)
        return False

    def _wait_until_ready(self, process: psutil.Process) -> bool:
        deadline = time.monotonic() + START_SECONDS
        while _alive(process):
            if self._ready():
                creation.finish(self.data)
                return True
            if time.monotonic() > deadline:
                raise DatabaseError(
                    f"Neo4j is still starting after {START_SECONDS} s; see {self._output}. "
                    "Try again later, or run `knockon db stop`."
                )
            time.sleep(0.1)
        return False

    def _failure(self) -> str:
        with self._output.open("rb") as output:
            output.seek(max(self._output.stat().st_size - (1 << 18), 0))
            lines = output.read().decode(errors="replace").splitlines()
        return "\n".join([line for line in lines if not line.startswith("\t")][-12:])

    def _end(self, process: psutil.Process) -> None:
        deadline = time.monotonic() + STOP_SECONDS
        with suppress(psutil.NoSuchProcess):
            process.terminate()
            while _alive(process):
                if time.monotonic() > deadline:
                    process.kill()  # safe: Neo4j recovers from its transaction log
                time.sleep(0.05)
        if self._child:
            self._child.poll()
        self._pid.unlink(missing_ok=True)


def _alive(process: psutil.Process) -> bool:
    try:
        # A dying Java process shows as a zombie while its other threads still hold its files.
        ended = process.status() == psutil.STATUS_ZOMBIE and process.num_threads() <= 1
        return process.is_running() and not ended
    except psutil.NoSuchProcess:
        return False


def _kill(process: psutil.Process) -> None:
    with suppress(psutil.NoSuchProcess):
        process.kill()
    while _alive(process):
        time.sleep(0.05)


def _is_free(port: int) -> bool:
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError:
        return False
    return True


def _write_private(file: Path, text: str) -> None:
    """Write a file that only its owner can read, whole or not at all."""
    draft = file.with_name(file.name + ".new")
    draft.unlink(missing_ok=True)
    with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as stream:
        stream.write(text)
    draft.replace(file)
