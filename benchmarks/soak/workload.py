"""The churn of a soak run. The number of queries, of rows and of readers stays the same, but none of them lasts."""

import itertools
import random
import time
from collections import deque
from contextlib import closing

from sparqlwatch.datasets import writing
from sparqlwatch.datasets.oxigraph import Oxigraph
from sparqlwatch.model.terms import XSD
from sparqlwatch.service import Client

QUERIES, REPLACED, ITEMS = 100, 10, 200
"""How many queries there are, how many of them each round replaces, and how many items the endpoint has."""
_STREAM = "http://example.org/readings"
_PREFIX = "PREFIX : <http://example.org/> "


class Churn:
    def __init__(self, client: Client, endpoint: Oxigraph, seed: int) -> None:
        self._client, self._endpoint, self._random = client, endpoint, random.Random(seed)
        self._numbers, self._events = itertools.count(), itertools.count()
        self._queries: deque[str] = deque()
        items = " ".join(f":item{n} :price {n} ; :shelf :shelf{n % 20} ." for n in range(ITEMS))
        endpoint.update(f"{_PREFIX}INSERT DATA {{ {items} }}")
        self._add(QUERIES)

    def round(self) -> None:
        """Replace some queries, change some prices, and publish events."""
        for _ in range(REPLACED):
            self._client.remove(self._queries.popleft())
        self._add(REPLACED)
        items = [f":item{self._random.randrange(ITEMS)}" for _ in range(5)]
        self._endpoint.update(_PREFIX + "; ".join(map(self._new_price, items)))
        self._client.publish(_STREAM, "".join(self._event() for _ in range(10)))

    def end(self) -> None:
        while self._queries:
            self._client.remove(self._queries.popleft())

    def visit(self) -> None:
        """A reader takes a snapshot of the newest polled query, and leaves."""
        with closing(self._client.tail(next(name for name in reversed(self._queries) if "polled" in name))) as events:
            next(events)

    def _new_price(self, item: str) -> str:
        return f"DELETE WHERE {{ {item} :price ?old }}; INSERT DATA {{ {item} :price {self._random.randrange(10**9)} }}"

    def _event(self) -> str:
        number = next(self._events)
        value = f'<urn:reading:{number}> <http://example.org/value> "{number % 100}"^^<{XSD}integer>'
        return writing.event_text(f"<urn:event:{number}>", time.time_ns() // 1_000_000, [value])

    def _add(self, count: int) -> None:
        queries = dict(self._query(next(self._numbers)) for _ in range(count))
        if refused := [o.problem for o in self._client.add_many(queries, every="2s") if o.problem]:
            raise OSError(f"a query was refused: {refused[0].error}")
        self._queries += queries

    def _query(self, number: int) -> tuple[str, str]:
        """Of every ten, one is a window, one a subscription, one a bind join, and seven are one clause. All differ."""
        service, shelf, other = f"SERVICE <{self._endpoint.url}>", f":shelf{number % 20}", f"-{number + 1}"
        readings = f"?reading :value ?value FILTER(?value > 90 && ?value != {other})"
        prices = f"{service} {{ ?item :price ?price FILTER(?price != {other}) }}"
        match number % 10:
            case 0:
                kind, text = "window", f"SELECT * FROM STREAM <{_STREAM}> [RANGE 5s STEP 1s] {{ {readings} }}"
            case 1:
                kind, text = "subscription", f"SELECT * FROM STREAM <{_STREAM}> {{ {readings} }}"
            case 2:
                kind, text = "bound", f"SELECT * {{ {service} {{ ?item :shelf {shelf} }} {prices} }}"
            case _:
                shelved = f"{service} {{ ?item :shelf {shelf} ; :price ?price FILTER(?price != {other}) }}"
                kind, text = "polled", f"SELECT * {{ {shelved} }}"
        return f"{kind} {number}", _PREFIX + text
