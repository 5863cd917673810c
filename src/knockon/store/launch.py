"""How the managed Neo4j server is configured and called."""

from __future__ import annotations

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import psutil

from knockon.schema.errors import InputError
from knockon.store.java import executable

SERVER_CLASS = "org.neo4j.server.CommunityEntryPoint"
ADMIN_CLASS = "org.neo4j.cli.AdminTool"

# The flags of a process that outlives the command, which only Windows needs.
if sys.platform == "win32":
    DETACHED = subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP
else:
    DETACHED = 0

_PLUGINS = "gds"
_TOOL = "-Dknockon.tool.home="  # by which a tool's process is found again
_OPENED = ("java.nio", "java.io", "sun.nio.ch", "java.util.concurrent", "java.lang")

_SETTINGS = """\
# knockon rewrites this file at every start.
server.default_listen_address=127.0.0.1
server.bolt.enabled=true
server.bolt.listen_address=127.0.0.1:{port}
server.bolt.advertised_address=127.0.0.1:{port}
server.http.enabled=false
server.https.enabled=false
server.directories.plugins={plugins}
server.memory.pagecache.size={page_cache}
dbms.security.auth_enabled=true
dbms.security.procedures.unrestricted=gds.*
dbms.security.allow_csv_import_from_file_urls=false
internal.dbms.cypher_ip_blocklist=0.0.0.0/0,::/0
dbms.usage_report.enabled=false
client.allow_telemetry=false
db.tx_log.preallocate=false
db.tx_log.rotation.retention_policy=keep_none
db.tx_log.rotation.size=32m
db.checkpoint=VOLUME
db.checkpoint.interval.volume=64m
internal.server.bolt.thread_pool_shutdown_wait_time=1s
internal.server.bolt.connection_shutdown_wait_time=1s
"""


def settings(port: int) -> str:
    """The text of neo4j.conf."""
    page_cache = _size("KNOCKON_PAGE_CACHE", "1g" if _roomy() else "512m")
    return _SETTINGS.format(port=port, plugins=_PLUGINS, page_cache=page_cache)


def place_plugins(jars: Path, home: Path) -> None:
    """Copy GDS into the home folder, where the settings can name it by a relative path.

    Neo4j garbles any letter outside ASCII in a path that it reads from its settings.
    """
    shutil.rmtree(home / _PLUGINS, ignore_errors=True)
    (home / _PLUGINS).mkdir()
    for jar in (jars / "plugins").glob("*.jar"):
        shutil.copyfile(jar, home / _PLUGINS / jar.name)


def port_in(settings_text: str) -> int | None:
    found = re.search(r"^server\.bolt\.listen_address=.*:(\d+)$", settings_text, re.MULTILINE)
    return int(found[1]) if found else None


def java(jars: Path) -> list[str]:
    """The Java command, up to the main class."""
    if os.pathsep in str(jars):
        raise InputError(
            f"Java cannot use {jars}, because of the {os.pathsep!r} in it. "
            "Set KNOCKON_CACHE to another folder."
        )
    heap = _size("KNOCKON_HEAP", "4g" if _roomy() else "2g")
    return [
        str(executable()),
        f"-Xmx{heap}",
        "-XX:+UseParallelGC",
        # Loading Neo4j's classes would otherwise set off several full collections.
        "-XX:MetaspaceSize=256m",
        # A full heap kills Neo4j's own threads, and would leave it up but broken.
        "-XX:+ExitOnOutOfMemoryError",
        "-Dfile.encoding=UTF-8",
        "-Dio.netty.tryReflectionSetAccessible=true",
        "-Djol.skipHotspotSAAttach=true",
        *(f"--add-opens=java.base/{name}=ALL-UNNAMED" for name in (*_OPENED, "java.lang.invoke")),
        "-cp",
        os.pathsep.join(str(jars / folder / "*") for folder in ("lib", "plugins")),
    ]


def environment(home: Path) -> dict[str, str]:
    """The caller's environment, less anything meant for the user's own Neo4j."""
    kept = {key: value for key, value in os.environ.items() if not key.startswith("NEO4J_")}
    if sys.platform == "linux" and sys.getfilesystemencoding() in ("utf-8", "ascii"):
        # In the C locale, or one that is not installed, Java can open only ASCII paths.
        kept["LC_ALL"] = "C.UTF-8"
    return kept | {"NEO4J_HOME": str(home), "NEO4J_CONF": str(home / "conf")}


def run_tool(jars: Path, home: Path, *arguments: str) -> str | None:
    """Run one of Neo4j's short-lived tools on a home folder; what it said, if it failed."""
    done = subprocess.run(
        [*java(jars), "-XX:TieredStopAtLevel=1", f"{_TOOL}{home}", *arguments],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        cwd=home,
        env=environment(home),
    )
    said = (done.stdout + done.stderr).decode(errors="replace").strip()
    return (said or f"exit code {done.returncode}") if done.returncode else None


def tools_at_work(home: Path) -> list[psutil.Process]:
    """The processes that `run_tool` started on this folder, or on one inside it."""
    return [
        process
        for process in psutil.process_iter(["cmdline"])
        for word in process.info["cmdline"] or ()
        if word.startswith(_TOOL) and Path(word.removeprefix(_TOOL)).is_relative_to(home)
    ]


def _roomy() -> bool:
    return psutil.virtual_memory().total > 12e9


def _size(variable: str, default: str) -> str:
    value = os.environ.get(variable) or default
    if not re.fullmatch(r"[1-9]\d*[mg]", value, re.IGNORECASE):
        raise InputError(f"{variable} is {value!r}; give a size such as 512m or 8g.")
    return value
