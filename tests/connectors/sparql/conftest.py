import shutil

import pytest

from sparqlwatch.connectors.maven import JarError
from tests.support.servers import Fuseki, Oxigraph, Virtuoso


@pytest.fixture(scope="package")
def oxigraph():
    with Oxigraph() as server:
        yield server


@pytest.fixture(scope="package")
def virtuoso():
    if not shutil.which("virtuoso-t"):
        pytest.skip("virtuoso-t is not installed")
    with Virtuoso(max_rows=2000) as server:
        yield server


@pytest.fixture(scope="package")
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
