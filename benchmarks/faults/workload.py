"""What goes on during a fault run, and the results that it should give."""

import random
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import pyoxigraph

from sparqlwatch.benchmarks.faults.receiver import NAME
from sparqlwatch.datasets import writing
from sparqlwatch.model import terms
from sparqlwatch.service import Client, ServiceError

Bag = Counter[frozenset[tuple[str, str]]]

STREAM = "http://example.org/readings"
RANGE, STEP = 6, 2
"""Of the window, in seconds. Event number n has the time n."""
FOLLOWED = ("join", "matches")
"""These are also read through the API, and delivered to a webhook."""
_PREFIX = "PREFIX : <http://example.org/>\n"
_VALUE = "?reading :value ?value"


class Workload:
    """Three polled queries over two endpoints, a window and a subscription. pyoxigraph holds the truth."""

    def __init__(self, urls: Sequence[str], seed: int) -> None:
        self._urls, self._random, self._store = urls, random.Random(seed), pyoxigraph.Store()
        left, right = (f"SERVICE <{url}> {{ ?item :p{number} ?v{number} }}" for number, url in enumerate(urls))
        self.polled = {
            "join": f"SELECT * {{ {left} {right} }}",
            "groups": f"SELECT ?v0 (SUM(?v1) AS ?sum) {{ {left} {right} }} GROUP BY ?v0",
            "bound": f"SELECT * {{ {left} OPTIONAL {{ {right} }} }}",
        }
        self.updates = self.published = 0
        self._sending = threading.Lock()

    def names(self) -> set[str]:
        return {*self.polled, "window", "matches"}

    def add_query(self, client: Client) -> None:
        """One more, with a plan of its own."""
        name, number = f"extra {len(self.polled)}", len(self.polled)
        query = f"SELECT * {{ SERVICE <{self._urls[0]}> {{ ?item :p0 ?v }} FILTER(?v < {number % 10} + 1 / {number}) }}"
        client.add(name, _PREFIX + query, every="200ms")
        self.polled[name] = query

    def register(self, client: Client) -> None:
        for name, query in self.polled.items():
            client.add(name, _PREFIX + query, every="200ms", bind="on" if name == "bound" else "off", to=_to(name))
        window = f"FROM NAMED WINDOW :w ON <{STREAM}> [RANGE PT{RANGE}S STEP PT{STEP}S]"
        client.add("window", f"{_PREFIX}SELECT * {window} {{ WINDOW :w {{ {_VALUE} }} }}")
        client.add("matches", f"{_PREFIX}SELECT * FROM STREAM <{STREAM}> {{ {_VALUE} FILTER(?value != 0) }}", to=[NAME])

    def change(self, endpoint: int) -> str:
        """An update that the caller must send to that endpoint."""
        item, value = f":item{self._random.randrange(40)} :p{endpoint}", self._random.randrange(12)
        self.updates += 1
        insert = f"{item} {value}" if value < 10 else ""
        graph = f"GRAPH <{self._urls[endpoint]}>"
        self._store.update(
            f"{_PREFIX}DELETE WHERE {{ {graph} {{ {item} ?v }} }}; INSERT DATA {{ {graph} {{ {insert} }} }}"
        )
        return f"{_PREFIX}DELETE WHERE {{ {item} ?v }}; INSERT DATA {{ {insert} }}"

    @contextmanager
    def publishing(self, client: Client) -> Iterator[None]:
        stop = threading.Event()
        threading.Thread(target=self._publish, args=(client, stop), daemon=True).start()
        try:
            yield
        finally:
            stop.set()

    def paused(self) -> threading.Lock:
        """While it is held, nothing is published."""
        return self._sending

    def _publish(self, client: Client, stop: threading.Event) -> None:
        """Each event is sent again until it is acknowledged, so the topic may hold it more than once."""
        while not stop.wait(0.1):
            number = self.published
            text = writing.event_text(
                f"<{STREAM}/{number}>", writing.START + 1000 * number, [" ".join(_reading(number))]
            )
            with self._sending:
                while self.published == number and not stop.is_set():
                    with suppress(ServiceError):
                        client.publish(STREAM, text)
                        self.published += 1
                    stop.wait(0.5 if self.published == number else 0)

    def window(self, end: int) -> Bag:
        readings = map(_reading, range(max(0, end - RANGE), end))
        return Counter(frozenset({("reading", reading), ("value", value)}) for reading, _, value in readings)

    def match(self, place: int) -> int:
        """The number of the event that gives the subscription's match at this place, from 0: two in every three."""
        return place + place // 2 + 1

    def answer(self, name: str) -> Bag:
        solutions = self._store.query(_PREFIX + self.polled[name].replace("SERVICE", "GRAPH"))
        assert isinstance(solutions, pyoxigraph.QuerySolutions)
        names = [variable.value for variable in solutions.variables]
        return Counter(
            frozenset((name, str(row[name])) for name in names if row[name] is not None) for row in solutions
        )


def _to(name: str) -> list[str]:
    return [NAME] if name in FOLLOWED else []


def _reading(number: int) -> tuple[str, str, str]:
    value = terms.literal(str(number % 3), terms.XSD + "integer")
    return f"<http://example.org/reading{number}>", "<http://example.org/value>", value
