"""Fixtures for the whole suite: a clean environment, and real Apache Kafka."""

import os
import signal
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from deploy.kafka.cluster import Cluster
from deploy.kafka.jars import missing_tools
from tests.support import scheduling
from tests.support.broker import Broker

NAMED_BROKER = "DRIFTBAND_TEST_BOOTSTRAP_SERVERS"
SHORT_SESSIONS = {"group.consumer.session.timeout.ms": 3000}


def pytest_configure():
    # A shell has its background jobs ignore Ctrl-C, and the commands under test would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes(config):
    """Start one broker for all of pytest's workers, which find it as they would a developer's own."""
    if os.environ.get(NAMED_BROKER) or "not kafka" in config.option.markexpr or missing_tools():
        return
    stack = ExitStack()
    config.add_cleanup(stack.close)
    folder = Path(stack.enter_context(TemporaryDirectory(prefix="driftband-kafka-")))
    os.environ[NAMED_BROKER] = stack.enter_context(Cluster(folder, properties=SHORT_SESSIONS)).bootstrap


def pytest_make_parametrize_id(val, argname):
    """Every worker must find the same ids, and compressed bytes hold the time at which they were made."""
    return argname if isinstance(val, bytes) and not val.isascii() else None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    scheduling.mark(items)
    if hasattr(config, "workerinput"):
        scheduling.interleave(items)


@pytest.fixture(scope="session", autouse=True)
def _no_settings_of_the_developer(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("cwd"))  # The checkout may have a `.env`.
        for name in [name for name in os.environ if name.startswith("DRIFTBAND_") and name != NAMED_BROKER]:
            patch.delenv(name)
        yield


@pytest.fixture(scope="session")
def local_kafka():
    """The `Cluster` class, for a test that needs a broker of its own. Skips where none can run, except in CI."""
    if missing := missing_tools():
        stop = pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip
        stop(f"{missing}. Install it, or name a broker in {NAMED_BROKER}.")
    return Cluster


@pytest.fixture(scope="session")
def kafka(request, tmp_path_factory):
    """One broker for all tests, which therefore name their topics with `kafka.unique`."""
    if bootstrap := os.environ.get(NAMED_BROKER):
        with closing(Broker(bootstrap)) as broker:
            yield broker
        return
    cluster_class = request.getfixturevalue("local_kafka")
    with cluster_class(tmp_path_factory.mktemp("kafka"), properties=SHORT_SESSIONS) as cluster:
        broker = Broker(cluster.bootstrap, cluster)
        yield broker
        broker.close()
