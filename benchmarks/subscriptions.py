"""The cases of `bench subscriptions`: EventCloud's workload, from Kafka to Kafka."""

import random
import time
from collections import Counter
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
from sparqlwatch.model.marked_events import SIZE
from sparqlwatch.model.terms import XSD, literal

_NOTE = (
    "Events are paths of five quads, and subscriptions paths of five patterns. A tenth of the events match one"
    " subscription, and the rest miss one by a quad. They wait in Kafka, and matches go back to it, at least once."
    " The baseline evaluates every subscription on every event with pyoxigraph, which parses it each time, in one"
    " thread. It is timed on 20 events and up to 200 subscriptions, and scaled. Every match is compared with"
    " pyoxigraph's, and no other may arrive."
)
_PLOTTED = ("events/s", "baseline events/s")
SECTIONS = (
    Section("osma", f"One-step matching: an event is one record. {_NOTE}", _PLOTTED),
    Section("csma", f"Chained matching: a quad is one record, shuffled among those of 20 events. {_NOTE}", _PLOTTED),
)
_TOPIC = "bench-events"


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


def evaluate(event: PathEvent, subscriptions: Iterable[int]) -> answers.Bag:
    """The solutions of these subscriptions, each with its subscription's id."""
    store, found = Store(), answers.Bag()
    store.load(event.text, RdfFormat.N_QUADS)
    for number in subscriptions:
        header, lines = answers.ask(store, events.subscription(number, stream=None))
        if lines:
            found.update(row | {("subscription", f"s{number}")} for row in answers.from_lines(header, lines).elements())
    return found


def _measure(bench: Bench, matching: str, count: int) -> Figures:
    """A service keeps its subscriptions from case to case, and each case adds those that it lacks."""
    session = bench.engine(f"service for {matching}", partial(serving, bench, "at-least-once"))
    prepare_stream_topics(session.served.kafka, [_TOPIC])
    added = {f"s{number}": events.subscription(number) for number in range(len(session.tallies), count)}
    registering = session.register(added, added, matching=matching, stream={events.STREAM: f"kafka:{_TOPIC}"})
    _replay(session, workload(bench.size(1000), count, seed=2 * count), matching)
    bench.say("  publishing")
    published = workload(bench.size(10_000, 30_000) // (3 if matching == "csma" else 1) + 1, count, seed=2 * count + 1)
    seconds = _replay(session, published, matching)
    sample, began = range(min(count, 200)), time.monotonic()
    for event in published[:20]:
        evaluate(event, sample)
    baseline = len(published[:20]) / (time.monotonic() - began) * len(sample) / count
    return {
        "subscriptions": count,
        "registered /s": len(added) / registering if added else None,
        "events": len(published),
        "events/s": len(published) / seconds,
        "baseline events/s": baseline,
        "speed-up": len(published) / seconds / baseline,
        "GB": session.memory(),
    }


def _replay(session: Session, published: Sequence[PathEvent], matching: str) -> float:
    """The seconds from the commit of the events to the last match."""
    expected, due = answers.Bag(), Counter[int]()
    for event in published:
        if event.subscription is not None:
            expected.update(evaluate(event, [event.subscription]))
            due[event.subscription] += 1
    for tally in session.tallies.values():
        tally.messages, tally.events = [], 0
    for number, matches in due.items():
        session.tallies[f"s{number}"].events = -matches  # It counts up to 0.
    began, names = session.release({_TOPIC: records(published, matching)}), [f"s{number}" for number in due]
    session.wait(names, lambda tally: tally.events >= 0, "a match")
    found = Counter(
        answers.solution(entry.row) | {("subscription", name)}
        for name, tally in session.tallies.items()
        for message in tally.messages or ()
        for entry in answers.decode_event(message).added
        for _ in range(entry.count)
    )
    answers.require_equal(found, expected, "the matches")
    return max(session.tallies[name].latest for name in names) - began
