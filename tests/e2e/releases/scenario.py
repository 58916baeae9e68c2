"""Queries that leave every kind of state behind, the data before and after an upgrade, and pyoxigraph's results.

The stored folders hold these very queries, so add to a copy of this file for a new release, and change nothing here.
"""

import pyoxigraph as ox

from sparqlwatch.datasets.writing import START, event_text
from tests.support.oracle import answer, over_graphs

SHOP_PORT, DEPOT_PORT = 28432, 28433
"""The stored queries name their endpoints, so these need fixed ports. The depot is down when the release stops."""
SHOP, DEPOT = (f"http://127.0.0.1:{port}/query" for port in (SHOP_PORT, DEPOT_PORT))
PREFIX = "PREFIX : <a:> "
READINGS, ORDERS = "http://example.org/readings", "http://example.org/orders"
CONFIGURATION = f"""\
[limits]
join_rows = 5000
[kafka]
changes_retention = "36500d"
stream_retention = "36500d"
[streams]
assembly_ms = 3_600_000
redelivery_ms = 3_000_000_000_000
[service.streams]
"{READINGS}" = "kafka:readings"
"{ORDERS}" = "kafka:orders"
"""
"""Nothing that was stored may expire, however many years later it is opened."""

_CATEGORIES = " ".join(f":i{n} :category :{'hot' if n < 150 else f'c{n % 5}'} ." for n in range(170))
_PRICES = " ".join(f":i{n} :price {10 * n + 10} ; :name 'item {n}' ." for n in range(12))
BEFORE = {
    SHOP: f"""INSERT DATA {{ {_CATEGORIES} {_PRICES}
        :hot :label "hot" . :c0 :label "zero" . :c1 :label "one" . :list :has :i1, :i2 . :list :source <{SHOP}> .
        :c0 :parent :c1 . :c1 :parent :c2 . :s0 :room "hall" . :s1 :room "attic" .
        :shop :address [ :city "Aarhus" ] }}""",
    DEPOT: "INSERT DATA { :i1 :stock 5 . :i2 :stock 7 }",
}
MEANWHILE = {
    SHOP: """DELETE DATA { :i1 :price 20 . :i7 :category :hot . :list :has :i2 . :c1 :parent :c2 } ;
        INSERT DATA { :i1 :price 999 . :list :has :i3 . :hot :label "warm" . :c1 :parent :c3 }""",
    DEPOT: "DELETE DATA { :i2 :stock 7 } ; INSERT DATA { :i3 :stock 9 }",
}
"""What changes while no service runs."""
COOLING = "DELETE WHERE { ?item :category :hot } ; INSERT DATA { :i0 :category :hot . :i11 :price 5 }"
"""A later change at the shop, after which no key is hot."""


def _shop(*patterns):
    return " ".join(f"SERVICE <{SHOP}> {{ {pattern} }}" for pattern in patterns)


_PRICED = _shop("?item :price ?price", "?item :name ?name")
_LEVELS = "<a:i1> <a:level> 'gold' . <a:i4> <a:level> 'tin' ."
POLLED = {
    "prices": (f"SELECT ?name ?price {{ {_PRICED} }}", {}),
    "renamed": (f"SELECT ?n ?p {{ {_shop('?i :price ?p', '?i :name ?n')} }}", {}),
    "dear": (f"SELECT ?name {{ {_PRICED} FILTER(?price > 100) }}", {}),
    "traced": (f"SELECT ?name ?price {{ {_PRICED} }}", {"provenance": True}),
    "ordered": (f"SELECT ?name ?price {{ {_PRICED} }} ORDER BY DESC(?price) LIMIT 4", {}),
    "total": (f"SELECT (SUM(?price) AS ?sum) {{ {_PRICED} }}", {}),
    "bound": (f"SELECT ?item ?price {{ {_shop(':list :has ?item', '?item :price ?price')} }}", {"bind": "on"}),
    "named": (f"SELECT ?item {{ {_shop(':list :source ?at')} SERVICE ?at {{ :list :has ?item }} }}", {}),
    "skewed": (f"SELECT ?item ?label {{ {_shop('?item :category ?c', '?c :label ?label')} }}", {}),
    "learnt": (f"SELECT ?above {{ {_shop(':c0 :parent+ ?above')} }}", {"every": None}),
    "filed": (
        f"SELECT ?level ?price {{ ?item :level ?level {_shop('?item :price ?price')} }}",
        {"data": [{"name": "levels.ttl", "content": _LEVELS}]},
    ),
    "stale": (f"SELECT ?name ?n {{ {_shop('?item :name ?name')} SERVICE <{DEPOT}> {{ ?item :stock ?n }} }}", {}),
    "replaced": (f"SELECT ?item {{ {_shop(':list :has ?item')} }}", {}),
}
UNCHANGING = {
    "blank": f"SELECT ?address ?city {{ {_shop(':shop :address ?address . ?address :city ?city')} }}",
    "failed": f"SELECT * {{ {_shop('?a :category ?b', '?c :category ?d')} }}",
}
"""Queries that no change may give an event: one has blank nodes, and the other has passed `limits.join_rows`."""

WINDOWED = {
    "flagged": ("?r ?v", "RANGE PT6S STEP PT2S", 6000, "?r :flag :high ; :value ?v", ""),
    "counted": ("(SUM(?v) AS ?sum)", "ITEM 3 STEP 2", 3000, "?r :value ?v", ""),
    "rooms": ("?v ?room", "RANGE PT4S STEP PT2S", 4000, "?r :by ?s ; :value ?v", _shop("?s :room ?room")),
}
"""What is selected, the window, the milliseconds that it spans, its patterns, and the patterns beside it."""
READINGS_BEFORE, READINGS_AFTER = range(7), range(7, 13)
_FLAGS = {5: [5], 7: [3, 4], 9: [6]}
"""The readings that each event flags. Until then the Bloom prober holds their values back."""
SINCE = f"SELECT ?v FROM STREAM <{READINGS}> {{ ?r :value ?v }}", {"since": "2024-01-01T00:00:03Z"}
SUBSCRIPTION = f"SELECT ?item ?buyer FROM STREAM <{ORDERS}> {{ ?order :item ?item ; :buyer ?buyer }}"


def windowed_query(name):
    selected, window, _, inside, beside = WINDOWED[name]
    declaration = f"FROM NAMED WINDOW :w ON <{READINGS}> [{window}]"
    return f"{PREFIX}SELECT {selected} {declaration} {{ WINDOW :w {{ {inside} }} {beside} }}"


def reading(number):
    triples = [
        f'<a:r{number}> <a:value> "{number}"^^<http://www.w3.org/2001/XMLSchema#integer>',
        f"<a:r{number}> <a:by> <a:s{number % 3}>",
        *(f"<a:r{flagged}> <a:flag> <a:high>" for flagged in _FLAGS.get(number, ())),
    ]
    return event_text(f"<a:e{number}>", START + 1000 * number, triples)


def order(number, *predicates):
    """An event of two triples, or with one predicate half of it."""
    triples = [f"<a:o{number}> <a:{predicate}> <a:{predicate}{number}>" for predicate in predicates]
    return f'<a:order{number}> <urn:sparqlwatch:size> "2" .\n' + event_text(f"<a:order{number}>", START, triples)


class Endpoints:
    """The two real servers, and pyoxigraph with a copy of each."""

    def __init__(self, shop, depot):
        self._servers, self._copies = {SHOP: shop, DEPOT: depot}, {SHOP: ox.Store(), DEPOT: ox.Store()}

    def update(self, updates):
        for url, update in updates.items():
            self._servers[url].update(PREFIX + update)
            self._copies[url].update(PREFIX + update)

    def result(self, name):
        return answer(self._store(ox.parse(_LEVELS, ox.RdfFormat.TURTLE)), over_graphs(PREFIX + POLLED[name][0]))

    def window(self, name, end):
        selected, _, span, inside, beside = WINDOWED[name]
        numbers = [n for n in (*READINGS_BEFORE, *READINGS_AFTER) if end - span <= START + 1000 * n < end]
        store = self._store(ox.parse("".join(map(reading, numbers)), ox.RdfFormat.N_QUADS))
        return answer(store, over_graphs(f"{PREFIX}SELECT {selected} {{ {inside} {beside} }}"))

    def _store(self, default_graph):
        store = ox.Store()
        store.extend(ox.Quad(*quad.triple) for quad in default_graph)
        for url, copy in self._copies.items():
            store.extend(ox.Quad(*quad.triple, ox.NamedNode(url)) for quad in copy)
        return store
