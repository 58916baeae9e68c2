import pytest

from tests.support.e2e import Campus
from tests.support.servers import Oxigraph, Virtuoso


@pytest.fixture(scope="package")
def campus():
    with Virtuoso() as virtuoso, Oxigraph() as oxigraph:
        yield Campus(virtuoso, oxigraph)


@pytest.fixture
def endpoint():
    with Oxigraph() as server:
        yield server
