"""What goes on during a fault run, and the judgement of the events that it caused."""

import random
import threading
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress

import pyoxigraph

from sparqlwatch.datasets import writing
from sparqlwatch.model import terms
from sparqlwatch.model.events import Event
from sparqlwatch.model.times import parse_instant
from sparqlwatch.service import Client, ServiceError
from sparqlwatch.service.fold import Result

Bag = Counter[frozenset[tuple[str, str]]]

STREAM = "http://example.org/readings"
_PREFIX = "PREFIX : <http://example.org/>\n"
_RANGE, _STEP = 6, 2
"""Of the window, in seconds. Event number n has the time n."""
_VALUE = "?reading :value ?value"


class Violation(Exception):
    """The events break a guarantee."""


class Workload:
    """Three polled queries over two endpoints, a window and a subscription. pyoxigraph holds the truth."""

    def __init__(self, urls: Sequence[str], seed: int) -> None:
        self._urls, self._random, self._store = urls, random.Random(seed), pyoxigraph.Store()
        left, right = (f"SERVICE <{url}> {{ ?item :p{number} ?v{number} }}" for number, url in enumerate(urls))
        self._polled = {
            "join": f"SELECT * {{ {left} {right} }}",
            "groups": f"SELECT ?v0 (SUM(?v1) AS ?sum) {{ {left} {right} }} GROUP BY ?v0",
            "bound": f"SELECT * {{ {left} OPTIONAL {{ {right} }} }}",
        }
        self.published = 0

    def register(self, client: Client) -> None:
        for name, query in self._polled.items():
            client.add(name, _PREFIX + query, every="200ms", bind="on" if name == "bound" else "off")
        window = f"FROM NAMED WINDOW :w ON <{STREAM}> [RANGE PT{_RANGE}S STEP PT{_STEP}S]"
        client.add("window", f"{_PREFIX}SELECT * {window} {{ WINDOW :w {{ {_VALUE} }} }}")
        client.add("matches", f"{_PREFIX}SELECT * FROM STREAM <{STREAM}> {{ {_VALUE} FILTER(?value != 0) }}")

    def change(self, endpoint: int) -> str:
        """An update that the caller must send to that endpoint."""
        item, value = f":item{self._random.randrange(40)} :p{endpoint}", self._random.randrange(12)
        insert = f"{item} {value}" if value < 10 else ""
        graph = f"GRAPH <{self._urls[endpoint]}>"
        self._store.update(
            f"{_PREFIX}DELETE WHERE {{ {graph} {{ {item} ?v }} }}; INSERT DATA {{ {graph} {{ {insert} }} }}"
        )
        return f"{_PREFIX}DELETE WHERE {{ {item} ?v }}; INSERT DATA {{ {insert} }}"

    def publish_until(self, client: Client, stop: threading.Event) -> None:
        """Each event is sent again until it is acknowledged, so the topic may hold it more than once."""
        pending = False
        while pending or not stop.wait(0.1):
            name, time = f"<{STREAM}/{self.published}>", writing.START + 1000 * self.published
            pending = True
            with suppress(ServiceError):
                client.publish(STREAM, writing.event_text(name, time, [" ".join(_reading(self.published))]))
                self.published, pending = self.published + 1, False
            if pending:
                threading.Event().wait(0.5)

    def caught_up(self, events: Mapping[str, list[Event]], published: int) -> bool:
        """Whether the results show the present data and so many events. Raises `Violation` for a wrong event."""
        for name, messages in list(events.items()):
            numbers = [event.seq for event in messages[:]]
            if numbers != list(range(1, len(numbers) + 1)):
                place = next(place for place, seq in enumerate(numbers, 1) if seq != place)
                raise Violation(f"message {place} of {name} has seq {numbers[place - 1]}")
        matched = [event.event for event in events["matches"][:] if event.kind == "match"]
        wanted = [f"{STREAM}/{number}" for number in range(self.published + 1) if number % 3]
        if matched != wanted[: len(matched)]:
            raise Violation("the matches are not the matching events, once each and in order")
        return (
            len(matched) >= sum(1 for number in range(published) if number % 3)
            and self._last_window(events["window"][:]) >= published - 1 - _STEP
            and all(_fold(events[name][:]) == self._answer(query) for name, query in self._polled.items())
        )

    def _last_window(self, events: list[Event]) -> int:
        result, last = Result(), 0
        for event in events:
            if result.apply(event):
                end = (parse_instant(event.window_end or "") - writing.START) // 1000
                readings = map(_reading, range(max(0, end - _RANGE), end))
                expected = Counter(
                    frozenset({("reading", reading), ("value", value)}) for reading, _, value in readings
                )
                if end != last + _STEP or _bag(result) != expected:
                    raise Violation(f"the window that ends at {end} s, after {last} s, is wrong")
                last = end
        return last

    def _answer(self, query: str) -> Bag:
        solutions = self._store.query(_PREFIX + query.replace("SERVICE", "GRAPH"))
        assert isinstance(solutions, pyoxigraph.QuerySolutions)
        names = [variable.value for variable in solutions.variables]
        return Counter(
            frozenset((name, str(row[name])) for name in names if row[name] is not None) for row in solutions
        )


def _reading(number: int) -> tuple[str, str, str]:
    value = terms.literal(str(number % 3), terms.XSD + "integer")
    return f"<http://example.org/reading{number}>", "<http://example.org/value>", value


def _bag(result: Result) -> Bag:
    return Counter(frozenset((name, terms.from_json(term)) for name, term in row.items()) for row in result.rows)


def _fold(events: Iterable[Event]) -> Bag | None:
    """None while there is no result, or it is stale."""
    result = Result()
    for event in events:
        result.apply(event)
    return _bag(result) if result.ready and result.state == "live" else None
