"""The cases of `bench subscriptions`: EventCloud's workload, from Kafka to Kafka."""

import random
import re
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

from pyoxigraph import RdfFormat, Store

from sparqlwatch.benchmarks import answers
from sparqlwatch.benchmarks.report import Figures, Section
from sparqlwatch.benchmarks.session import Session, serving
from sparqlwatch.benchmarks.suite import Bench, Case
from sparqlwatch.connectors.kafka_topics import prepare_stream_topics
from sparqlwatch.datasets import events
from sparqlwatch.datasets.events import PathEvent
from sparqlwatch.model.events import decode_event
from sparqlwatch.model.marked_events import SIZE
from sparqlwatch.model.terms import XSD, literal

_NOTE = (
    "Events are paths of five quads, and subscriptions paths of five patterns. A tenth of the events match one"
    " subscription, and the rest miss one by a quad. They wait in Kafka, and matches go back to it. The baseline has"
    " the same records in memory, and an index of the subscriptions by a constant. It evaluates a subscription with"
    " pyoxigraph only where an event has all its constants, once for 500 records, in one thread, and delivers nothing."
    " All matches are compared."
)
_PLOTTED = ("events/s", "baseline events/s")
SECTIONS = (
    Section("osma", f"One-step matching: an event is one record. {_NOTE}", _PLOTTED),
    Section("csma", f"Chained matching: a quad is one record, shuffled among those of 20 events. {_NOTE}", _PLOTTED),
)
_TOPIC = "bench-events"
_BATCH = 500
"""As many records as one poll of a Kafka consumer gives by default."""


def cases(bench: Bench) -> Iterator[Case]:
    for matching in ("osma", "csma"):
        for count in (100, 1000, 10_000, 100_000):
            measure = partial(_measure, bench, matching, bench.size(count))
            yield Case(f"{matching}/{count}", measure, bench.full or count <= 1000)


def workload(count: int, subscriptions: int, seed: int) -> list[PathEvent]:
    """About `count` events, of which the last matches, so that a reader knows when all have been seen."""
    last = next(events.events(1, subscriptions, matching=1, seed=-seed))
    return [*events.events(count - 1, subscriptions, seed=seed), last]


def records(published: Sequence[PathEvent], matching: str) -> list[bytes]:
    if matching == "osma":
        return [event.text.encode() for event in published]
    chance, parts = random.Random(0), list[bytes]()
    for group in (*(published[:-1][start : start + 20] for start in range(0, len(published) - 1, 20)), published[-1:]):
        mixed = []
        for event in group:
            stamp, *quads = event.text.splitlines(keepends=True)
            size = f"<{event.name}> <{SIZE}> {literal(str(len(quads)), XSD + 'integer')} .\n"
            mixed += [(stamp + size + quad).encode() for quad in quads]
        chance.shuffle(mixed)
        parts += mixed
    return parts


class Baseline:
    """Each subscription is indexed under one of its IRIs, and is evaluated only if an event's text has them all.

    Such events are loaded together, each as a graph, so that one query covers a whole batch. No other is parsed.
    """

    def __init__(self, subscriptions: int) -> None:
        self._texts = [events.subscription(number, stream=None) for number in range(subscriptions)]
        self._index: defaultdict[bytes, list[tuple[int, frozenset[bytes]]]] = defaultdict(list)
        for number, text in enumerate(self._texts):
            *_, last = constants = re.findall(rb"<[^>]*>", text.encode())
            self._index[last].append((number, frozenset(constants)))

    def match(self, values: Sequence[bytes], matching: str) -> tuple[float, answers.Bag]:
        """The seconds that these records took, and their solutions, each with its subscription's id."""
        began, waiting, found = time.monotonic(), dict[bytes, list[bytes]](), []
        for start in range(0, len(values), _BATCH):
            batch = values[start : start + _BATCH]
            found += self._evaluate(batch if matching == "osma" else _completed(batch, waiting))
        seconds, matches = time.monotonic() - began, answers.Bag()
        for number, answer in found:
            matches.update(row | {("subscription", f"s{number}")} for row in answers.from_lines(*answer).elements())
        return seconds, matches

    def _evaluate(self, texts: Iterable[bytes]) -> list[tuple[int, tuple[bytes, answers.Lines]]]:
        index, kept, candidates = self._index, [], set[int]()
        for text in texts:
            terms = set(text.split())
            if numbers := [number for key in index.keys() & terms for number, needs in index[key] if needs <= terms]:
                kept.append(text)
                candidates.update(numbers)
        store = Store()
        store.load(b"".join(kept), RdfFormat.N_QUADS, lenient=True)
        return [(number, answers.ask(store, self._texts[number])) for number in candidates]


def _completed(parts: Iterable[bytes], waiting: dict[bytes, list[bytes]]) -> Iterator[bytes]:
    """The events whose last part is among these. A part has the lines of the time, of the size and of one quad."""
    for part in parts:
        _, size, quad = part.split(b"\n", 2)
        name, count, _ = size.split(b'"')
        (quads := waiting.setdefault(name, [])).append(quad)
        if len(quads) == int(count):
            yield b"".join(waiting.pop(name))


def _measure(bench: Bench, matching: str, count: int) -> Figures:
    """A service keeps its subscriptions from case to case, and each case adds those that it lacks."""
    session = bench.engine(f"service for {matching}", partial(serving, bench))
    prepare_stream_topics(session.served.kafka, [_TOPIC])
    added = {f"s{number}": events.subscription(number) for number in range(len(session.tallies), count)}
    registering = session.register(added, added, matching=matching, stream={events.STREAM: f"kafka:{_TOPIC}"})
    baseline = Baseline(count)
    _race(session, baseline, workload(bench.size(1000), count, seed=2 * count), matching)
    bench.say("  publishing")
    published = workload(bench.size(10_000, 30_000) // (3 if matching == "csma" else 1) + 1, count, seed=2 * count + 1)
    ours, theirs = _race(session, baseline, published, matching)
    return {
        "subscriptions": count,
        "registered /s": len(added) / registering if added else None,
        "events": len(published),
        "events/s": len(published) / ours,
        "baseline events/s": len(published) / theirs,
        "speed-up": theirs / ours,
        "GB": session.memory(),
    }


def _race(session: Session, baseline: Baseline, published: Sequence[PathEvent], matching: str) -> tuple[float, float]:
    """The seconds from the commit of the events to the last match, and the baseline's."""
    values = records(published, matching)
    theirs, expected = baseline.match(values, matching)
    due = Counter(event.subscription for event in published if event.subscription is not None)
    for tally in session.tallies.values():
        tally.messages, tally.events = [], 0
    for number, matches in due.items():
        session.tallies[f"s{number}"].events = -matches  # It counts up to 0.
    began, names = session.release(_TOPIC, values), [f"s{number}" for number in due]
    session.wait(names, lambda tally: tally.events >= 0, "a match")
    found = Counter(
        answers.solution(entry.row) | {("subscription", name)}
        for name, tally in session.tallies.items()
        for message in tally.messages or ()
        for entry in decode_event(message).added
        for _ in range(entry.count)
    )
    answers.require_equal(found, expected, "the matches")
    return max(session.tallies[name].latest for name in names) - began, theirs
