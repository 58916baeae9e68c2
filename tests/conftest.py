import json
import shutil
from collections import defaultdict

import pytest
import urllib3

from sparqlwatch.connectors.maven import JarError
from tests.support.data import why_missing
from tests.support.endpoints import Faulty, reply
from tests.support.servers import Fuseki, Oxigraph, Virtuoso, Wikidata
from tests.support.service import Service

PROXY_NAME = "watch.example.org"
EXTERNAL_FIXTURES = ("broker", "browser", "fuseki", "ldes_client", "virtuoso", "wikidata")
"""They start a program that `make install` does not bring, so their tests are marked `external`."""
QUICK_SEEDS = 3
"""`make quick` runs a test that has the parameter `seed` with only this many of its values."""


@pytest.fixture
def server():
    """An endpoint that misbehaves on request."""
    with Faulty() as server:
        yield server


@pytest.fixture(scope="session")
def hook():
    """The webhook that the shared service knows as the destination `hook`."""
    with Faulty(reply(status=204)) as server:
        yield server


@pytest.fixture(scope="session")
def service(tmp_path_factory, hook):
    """One real `sparqlwatch serve` for all the tests that need not stop it. Each uses query ids of its own."""
    configuration = tmp_path_factory.mktemp("settings") / "watch.toml"
    configuration.write_text(f'service.hosts = ["{PROXY_NAME}"]\ndestinations.hook.webhook = "{hook.url}"')
    with Service(tmp_path_factory.mktemp("service"), "--parallelism", "2", "--config", configuration) as running:
        yield running


@pytest.fixture(scope="session")
def oxigraph():
    with Oxigraph() as server:
        yield server


@pytest.fixture(scope="session")
def virtuoso():
    if not shutil.which("virtuoso-t"):
        pytest.skip("virtuoso-t is not installed")
    with Virtuoso(max_rows=2000) as server:
        yield server


@pytest.fixture(scope="session")
def fuseki():
    try:
        with Fuseki() as server:
            yield server
    except JarError as error:
        pytest.skip(str(error))


@pytest.fixture(params=["oxigraph", "virtuoso", "fuseki"])
def store(request):
    """Each real server in turn. They are shared, so every test uses predicates of its own."""
    return request.getfixturevalue(request.param)


@pytest.fixture
def proxy(server, oxigraph):
    """`refuse` gives the status for a request that is not to pass. Answers are cut at `cap`."""

    def answer(request):
        if status := server.refuse(request):
            return reply(status=status)
        headers = {"Accept": request.headers["Accept"], "Content-Type": "application/sparql-query"}
        response = urllib3.request("POST", oxigraph.url, body=request.query.encode(), headers=headers)
        if response.status != 200 or "json" not in response.headers["Content-Type"]:
            lines = response.data.splitlines(keepends=True)[: server.cap]
            return reply(b"".join(lines), response.status, Content_Type=response.headers["Content-Type"])
        document = response.json()
        if "results" in document:
            document["results"]["bindings"] = document["results"]["bindings"][: server.cap]
        return reply(json.dumps(document).encode())

    server.answer, server.refuse, server.cap = answer, lambda _: None, None
    return server


@pytest.fixture(scope="session")
def wikidata():
    """The software of the Wikidata Query Service. Each test puts in the data that it needs."""
    if not shutil.which("mvn"):
        pytest.skip("mvn is not installed")
    with Wikidata() as server:
        yield server


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """It runs before `-m` selects, so that it can mark."""
    first_seeds = defaultdict(set)
    for item in items:
        parameters = item.callspec.params if hasattr(item, "callspec") else {}
        if any(name in EXTERNAL_FIXTURES for name in (*item.fixturenames, parameters.get("store"))):
            item.add_marker("external")
        if "seed" in parameters:
            if len(seeds := first_seeds[item.function]) < QUICK_SEEDS:
                seeds.add(parameters["seed"])
            elif parameters["seed"] not in seeds:
                item.add_marker("later_seed")
        if reason := next(_reasons_to_skip(item), None):
            item.add_marker(pytest.mark.skip(reason=reason), append=False)
    # The users of the shared service go last, so that it never runs beside another test's Flink.
    items.sort(key=lambda item: "service" in item.fixturenames)


def _reasons_to_skip(item):
    for mark in item.iter_markers("needs_data"):
        if reason := why_missing(*mark.args):
            yield reason
    for mark in item.iter_markers("external"):
        yield from (f"{program} is not installed" for program in mark.args if not shutil.which(program))
