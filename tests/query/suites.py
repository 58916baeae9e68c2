"""The entries of the W3C manifests."""

from functools import cache
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

import pyoxigraph as ox

from tests.support.data import DATA

_ENTRIES = """
PREFIX mf: <http://www.w3.org/2001/sw/DataAccess/tests/test-manifest#>
PREFIX qt: <http://www.w3.org/2001/sw/DataAccess/tests/test-query#>
PREFIX rdf: <http://www.w3.org/1999/02/22-rdf-syntax-ns#>
SELECT ?kind ?query (GROUP_CONCAT(DISTINCT STR(?d)) AS ?data) (GROUP_CONCAT(DISTINCT STR(?g)) AS ?graphs) {
  [] rdf:first ?test . ?test a ?kind ; mf:action ?action .
  OPTIONAL { ?action qt:query ?q } OPTIONAL { ?action qt:data ?data_ } OPTIONAL { ?action qt:graphData ?graph_ }
  BIND(COALESCE(?q, ?action) AS ?query) BIND(COALESCE(?data_, "") AS ?d) BIND(COALESCE(?graph_, "") AS ?g)
} GROUP BY ?test ?kind ?query ORDER BY ?query
"""


class Entry(NamedTuple):
    kind: str
    query: Path
    data: list[Path]
    graphs: list[Path]

    @property
    def name(self):
        return f"{self.query.parent.name}/{self.query.name}"


def _paths(iris):
    return [Path(unquote(urlsplit(iri).path)) for iri in iris.value.split()]


@cache
def entries():
    store = ox.Store()
    for manifest in DATA.glob("w3c/sparql1?/*/manifest.ttl"):
        store.load(path=manifest, base_iri=manifest.as_uri())
    return [
        Entry(row["kind"].value.split("#")[1], _paths(row["query"])[0], _paths(row["data"]), _paths(row["graphs"]))
        for row in store.query(_ENTRIES)
    ]
