import pytest

from sparqlwatch.connectors.sparql import client, json_rows
from tests.operators.polling.merging.rig import MergingRig, set_levels


@pytest.fixture(autouse=True)
def rows_are_parsed_only_where_new(monkeypatch):
    monkeypatch.setattr(client, "LARGE_BYTES", 300)
    monkeypatch.setattr(json_rows, "SLICE_BYTES", 1000)


@pytest.fixture
def rig(proxy, oxigraph):
    set_levels(oxigraph, range(60))
    with MergingRig(proxy.url, block_size=20, rate=1000) as rig:
        yield rig
