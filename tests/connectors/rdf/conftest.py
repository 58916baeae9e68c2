import pytest

from sparqlwatch.connectors.rdf import lines


@pytest.fixture(autouse=True)
def small_files_are_read_as_large_ones_are(monkeypatch):
    monkeypatch.setattr(lines, "FEW_BYTES", 1)
