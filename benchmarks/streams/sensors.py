"""A stream of small readings, and many queries on it that all differ."""

import random
from pathlib import Path
from typing import Literal, TypeAlias

from sparqlwatch.benchmarks.streams.workload import Query, Stream, saved
from sparqlwatch.datasets import writing
from sparqlwatch.model.terms import XSD

METHOD = (
    "Each event is a reading of three triples, so many a second, from as many sensors as there are queries. A query"
    " watches its own sensor or has its own threshold, with RANGE 60 s and STEP 10 s. The thresholds are such that a"
    " reading passes one on average. The events wait in Kafka, and results go back to it. The baseline"
    " keeps one window in a pyoxigraph store, and runs and diffs each query at each slide, in one thread. It runs about"
    " 200 of the sensors or 20 of the thresholds, whose time is scaled and whose changes are compared. `merged by hand`"
    " is the baseline with one query that has the rows of them all, which it does not deal out to them."
)
Kind: TypeAlias = Literal["sensor", "threshold"]
_BY, _VALUE, _KIND, _SPEED = (f"<http://example.org/{name}>" for name in ("by", "value", "kind", "Speed"))
_MOST = 10**9


def readings(sensors: int, seconds: int, each_second: int, folder: Path) -> Stream:
    """The last gives each query a new row, by which a reader knows the last window."""
    chance, events = random.Random(0), []
    for number in range(count := seconds * each_second):
        time, is_last = writing.START + number * 1000 // each_second, number == count - 1
        reading, value = f"<http://example.org/reading/{number}>", _MOST if is_last else chance.randrange(_MOST)
        triples = [f'{reading} {_VALUE} "{value}"^^<{XSD}integer>', f"{reading} {_KIND} {_SPEED}"]
        triples += [
            f"{reading} {_BY} {_sensor(n)}" for n in (range(sensors) if is_last else [chance.randrange(sensors)])
        ]
        events.append((time, writing.event_text(f"<http://example.org/event/{number}>", time, triples).encode()))
    return saved(events, folder / "readings.nq")


def queries(kind: Kind, count: int) -> list[Query]:
    rest = f"{_VALUE} ?v ; {_KIND} {_SPEED}"
    patterns = [
        f"?o {_BY} {_sensor(n)} ; {rest}"
        if kind == "sensor"
        else f"?o {rest} FILTER(?v > {_MOST - 2 * _MOST * (n + 1) // count**2})"
        for n in range(count)
    ]
    return [Query("?o ?v", pattern, range=60_000, step=10_000) for pattern in patterns]


def merged(kind: Kind, count: int) -> Query:
    """One query with the rows of them all, as a user could write it."""
    lowest = queries(kind, count)[-1]
    if kind == "threshold":
        return lowest
    return lowest._replace(select="?s ?o ?v", pattern=lowest.pattern.replace(_sensor(count - 1), "?s"))


def _sensor(number: int) -> str:
    return f"<http://example.org/sensor/{number}>"
