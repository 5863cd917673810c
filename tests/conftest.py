import gc
import math
import os
from pathlib import Path

import hypothesis
import pytest

import knockon
from knockon.store import launch
from knockon.store.server import LocalServer
from tests import commands, kernels
from tests.serving import Service

# Numba reads this when it is imported. Every process that the tests start inherits it.
os.environ.setdefault("NUMBA_CACHE_DIR", str(kernels.cache_folder()))
# Its idle threads spin, on cores that the other tests need.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# By default Python would search the libraries' million objects for cycles again and again.
gc.set_threshold(100_000)

_JAVA_OPTIONS = (
    # The second compiler and the verifier cost more than they give on a server that lives minutes.
    "-XX:TieredStopAtLevel=1 -XX:+UnlockDiagnosticVMOptions -XX:-BytecodeVerificationRemote",
    # Without the second compiler, Java keeps only 48 MB of compiled code. Neo4j needs more.
    "-XX:ReservedCodeCacheSize=256m",
)
# Planning is most of what Neo4j does here. By default it plans a statement again for each size of
# list among the parameters, and whenever the counts of nodes have moved, as they do in every test.
_NEO4J_SETTINGS = """\
dbms.cypher.min_replan_interval=1h
internal.cypher.use_parameter_size=false
server.memory.query_cache.per_db_cache_num_entries=5000
"""
_RESTARTING = ("test_atomicity", "test_backup", "test_server")

hypothesis.settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True)
hypothesis.settings.load_profile("quick")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep each group in one process, and start with the two longest, which use a server."""
    order = {"server": 0, "second-server": 1}
    items.sort(key=lambda item: (order.get(_group(item), 2), item.path.stem in _RESTARTING))
    for item in items:
        item.add_marker(pytest.mark.xdist_group(_group(item)))


def _group(item):
    """Tests that restart a server have another, so that most keep a warm one.

    The browser's tests use it first, so that neither process has more than half of the work.
    """
    if "server" not in item.fixturenames:
        return item.path.stem
    second = item.path.stem in _RESTARTING or item.path.parent.name == "browser"
    return "second-server" if second else "server"


@pytest.fixture(scope="session", autouse=True)
def isolated(tmp_path_factory):
    """No test, nor any process that it starts, can find the user's server or data."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("NEO4J_")] + ["KNOCKON_PORT"]:
            patch.delenv(name, raising=False)
        patch.setenv("KNOCKON_HOME", str(tmp_path_factory.mktemp("home")))
        patch.setenv("JAVA_TOOL_OPTIONS", " ".join(_JAVA_OPTIONS))
        patch.setattr(launch, "_SETTINGS", launch._SETTINGS + _NEO4J_SETTINGS)
        yield


@pytest.fixture(scope="session")
def shared():
    """Regulatory files and other implementations' results, kept beside the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "reference").is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{folder} is absent")
    return folder


@pytest.fixture(scope="session")
def server(isolated):
    """One real Neo4j with GDS, in a temporary home, for every test that does not break it."""
    server = LocalServer()
    server.start()
    yield server
    server.stop()


@pytest.fixture
def db(server, monkeypatch):
    monkeypatch.setattr("knockon.store.sweeping.WAITED_FOR", math.inf)  # so none outlasts its test
    with knockon.connect() as db:
        yield db
    with knockon.connect() as db:
        for name in db.datasets()["name"]:
            db.drop(name)


@pytest.fixture
def cli(db):
    """Run the real command, and check its exit code."""

    def run(*arguments, code=0):
        done = commands.run(*arguments)
        assert done.returncode == code, done.stderr
        assert "Traceback" not in done.stderr
        return done

    return run


@pytest.fixture(scope="session")
def service(server, tmp_path_factory):
    """The real `knockon serve`, on a free loopback port."""
    with Service(server, tmp_path_factory.mktemp("service")) as running:
        yield running
