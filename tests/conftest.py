import shutil

import pytest

from tests.support.endpoints import Faulty
from tests.support.servers import Wikidata
from tests.support.service import Service

PROXY_NAME = "watch.example.org"


@pytest.fixture
def server():
    """An endpoint that misbehaves on request."""
    with Faulty() as server:
        yield server


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """One real `sparqlwatch serve` for all the tests that need not stop it. Each uses query ids of its own."""
    configuration = tmp_path_factory.mktemp("settings") / "watch.toml"
    configuration.write_text(f'[service]\nhosts = ["{PROXY_NAME}"]')
    with Service(tmp_path_factory.mktemp("service"), "--parallelism", "2", "--config", configuration) as running:
        yield running


@pytest.fixture(scope="session")
def wikidata():
    """The software of the Wikidata Query Service. Each test puts in the data that it needs."""
    if not shutil.which("mvn"):
        pytest.skip("mvn is not installed")
    with Wikidata() as server:
        yield server


def pytest_collection_modifyitems(items):
    """The users of the shared service go last, so that it never runs beside another test's Flink."""
    items.sort(key=lambda item: "service" in item.fixturenames)
