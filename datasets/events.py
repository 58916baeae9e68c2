"""The workload of EventCloud's evaluation: events that are paths of five quads, and subscriptions to such paths.

Subscription `i` asks for the path through its own five predicates. An event either follows one subscription's
path, or is a near miss that shares all but the last predicate with it.
"""

import random
from collections.abc import Iterator
from typing import NamedTuple

from sparqlwatch.datasets import writing

STREAM = "http://example.org/events"
LENGTH = 5


class PathEvent(NamedTuple):
    """`text` is N-Quads, and `subscription` the number of the one that it matches."""

    name: str
    text: str
    subscription: int | None


def subscription(number: int, *, stream: str | None = STREAM) -> str:
    """With no `stream`, it is plain SPARQL, for an engine that holds the event as a named graph."""
    path = " . ".join(f"?o{step} {_predicate(number, step)} ?o{step + 1}" for step in range(LENGTH))
    return f"SELECT ?g ?o0 ?o{LENGTH} {f'FROM STREAM <{stream}> ' if stream else ''}WHERE {{ GRAPH ?g {{ {path} }} }}"


def events(count: int, subscriptions: int, *, matching: float = 0.1, seed: int = 0) -> Iterator[PathEvent]:
    """`count` events, a millisecond apart, of which the share `matching` match one of so many subscriptions."""
    chance = random.Random(seed)
    for number in range(count):
        target, matches = chance.randrange(subscriptions), chance.random() < matching
        predicates = [_predicate(target, step) for step in range(LENGTH)]
        if not matches:
            predicates[-1] = _predicate(target, LENGTH)
        nodes = [f"<http://example.org/node/{chance.getrandbits(48):012x}>" for _ in range(LENGTH + 1)]
        triples = [f"{nodes[step]} {predicate} {nodes[step + 1]}" for step, predicate in enumerate(predicates)]
        name = f"{STREAM}/{seed}/{number}"
        yield PathEvent(
            name, writing.event_text(f"<{name}>", writing.START + number, triples), target if matches else None
        )


def _predicate(number: int, step: int) -> str:
    return f"<http://example.org/path/{number}/{step}>"
