"""Engines that evaluate each window afresh, and the checks of sparqlwatch's events against them.

No triple of these streams is in two events, so a baseline may drop an event's triples when the event leaves.
"""

import os
import re
import subprocess
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

from pyoxigraph import NamedNode, RdfFormat, Store, parse, serialize

from sparqlwatch.benchmarks import answers
from sparqlwatch.benchmarks.streams.workload import SYNTAXES, Query, Stream
from sparqlwatch.benchmarks.suite import Miss
from sparqlwatch.connectors.maven import resolve
from sparqlwatch.jobs.java import java_executable
from sparqlwatch.model.events import decode_event
from sparqlwatch.model.times import format_instant, parse_instant

Changes: TypeAlias = dict[int, answers.Bag]
"""By the end of the window. Removed rows have negative counts."""

_JENA = ["org.apache.jena:jena-arq:5.6.0"]


class Run(NamedTuple):
    seconds: float
    changes: Changes


class _Event(NamedTuple):
    time: int
    graph: NamedNode
    text: bytes


def oxigraph(stream: Stream, query: Query) -> Run:
    return oxigraph_each(stream, [query])[0]


def oxigraph_each(stream: Stream, queries: Sequence[Query], scale: float = 1) -> list[Run]:
    """The queries have one window, and each run has the time of them all.

    Where they are a sample, `scale` multiplies the time of the queries, but not that of keeping the window.
    """
    texts, old = [query.plain() for query in queries], [answers.Lines() for _ in queries]
    changes: list[dict[int, tuple[bytes, answers.Lines]]] = [{} for _ in queries]
    began, asking = time.monotonic(), 0.0
    for end, store in _windows(stream, queries[0]):
        loaded = time.monotonic()
        for number, text in enumerate(texts):
            header, new = answers.ask(store, text, union=True)
            changes[number][end], old[number] = (header, answers.difference(old[number], new)), new
        asking += time.monotonic() - loaded
    seconds = time.monotonic() - began + (scale - 1) * asking
    return [Run(seconds, {end: answers.from_lines(*change) for end, change in own.items()}) for own in changes]


def _windows(stream: Stream, query: Query) -> Iterator[tuple[int, Store]]:
    """Keeps the window in a store, with a graph for each event, which is loaded and dropped natively.

    A store in memory keeps what was deleted, and scans it. So it is rebuilt whenever the window has turned over.
    """
    store, coming, dropped, wanted = Store(), deque(stream.events), 0, _selection(stream.syntax, query.reads)
    window: deque[_Event] = deque()
    for end in query.ends(stream):
        arrived = []
        while coming and coming[0][0] < end:
            at, text = coming.popleft()
            graph = NamedNode(text[1 : text.index(b">")].decode() if stream.syntax == "nquads" else f"urn:event:{at}")
            arrived.append(_Event(at, graph, wanted(text)))
        if not arrived and not (window and window[0].time < end - query.range):
            continue
        while window and window[0].time < end - query.range:
            store.remove_graph(window.popleft().graph)
            dropped += 1
        window += arrived
        if dropped > len(window):
            store, arrived, dropped = Store(), list(window), 0
        if stream.syntax == "nquads":
            store.load(b"".join(event.text for event in arrived), RdfFormat.N_QUADS, lenient=True)
        else:
            for event in arrived:
                store.load(event.text, RdfFormat.N_TRIPLES, to_graph=event.graph, lenient=True)
        yield end, store


def _selection(syntax: str, reads: Sequence[str]) -> Callable[[bytes], bytes]:
    """A function that gives an event's lines that the query can match, as storing a triple costs more than finding it.

    Lines of N-Quads are found by their text, so the others are not even parsed. Other syntaxes are made N-Triples.
    """
    find = re.compile(rf"\n[^ ]+ (?:{'|'.join(map(re.escape, reads))}).*".encode()).findall

    def select(event: bytes) -> bytes:
        if syntax != "nquads":
            event = serialize(parse(event, SYNTAXES[syntax], lenient=True), format=RdfFormat.N_TRIPLES) or b""
        return b"".join(find(b"\n" + event)) if reads else event

    return select


def jena_obstacle() -> str | None:
    compiler = java_executable().with_name("javac")
    return None if compiler.exists() else "this Java has no compiler: point JAVA_HOME at a JDK"


def jena(stream: Stream, query: Query, patience: float) -> Run:
    """Its time leaves out the start of the JVM, and a first pass that warms it up."""
    command: list[str | Path] = [java_executable(), "-cp", os.pathsep.join(map(str, resolve(_JENA)))]
    command += [Path(__file__).with_name("Arq.java"), stream.path, query.plain(), str(query.range), str(query.step)]
    try:
        done = subprocess.run(command, capture_output=True, timeout=patience, check=False)
    except subprocess.TimeoutExpired:
        raise Miss(f"Jena did not finish in {patience:.0f} s") from None
    if done.returncode:
        raise Miss(f"Jena failed: {done.stderr.decode(errors='replace')[-280:]}")
    seconds, header, *lines = done.stdout.splitlines()
    changes: defaultdict[int, answers.Lines] = defaultdict(Counter)
    for line in lines:
        end, count, row = line.split(b"\t", 2)
        changes[int(end)][row] += int(count)
    return Run(float(seconds), {end: answers.from_lines(header, rows) for end, rows in changes.items()})


def delivered(messages: Iterable[bytes]) -> Changes:
    changes: defaultdict[int, answers.Bag] = defaultdict(Counter)
    for event in map(decode_event, messages):
        for sign, entries in ((-1, event.removed), (1, event.added)):
            for entry in entries:
                changes[parse_instant(event.window_end or "")][answers.solution(entry.row)] += sign * entry.count
    return dict(changes)


def require_same(ours: Changes, theirs: Changes) -> None:
    for end in sorted(ours.keys() | theirs.keys()):
        place = f"the changes of the window that ends at {format_instant(end)}"
        answers.require_equal(ours.get(end, Counter()), theirs.get(end, Counter()), place)


def require_window(ours: Changes, stream: Stream, query: Query, end: int) -> None:
    """Checks one window, where the baseline would take too long over all."""
    store, folded = Store(), answers.Bag()
    events = (event for time, event in stream.events if end - query.range <= time < end)
    store.load(b"".join(events), RdfFormat.N_QUADS, lenient=True)
    for time_of_change, change in ours.items():
        if time_of_change <= end:
            folded.update(change)
    theirs = answers.from_lines(*answers.ask(store, query.plain(), union=True))
    answers.require_equal(folded, theirs, f"the window that ends at {format_instant(end)}")


def changed_rows(changes: Changes) -> int:
    return sum(abs(count) for change in changes.values() for count in change.values())
