"""The streams and the windowed queries."""

import random
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import pyoxigraph
from pyoxigraph import RdfFormat

from sparqlwatch.datasets import aarhus, lubm, writing
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.terms import RDF_TYPE

IRI = "http://example.org/stream"
EVENT_TRIPLES = 500
SYNTAXES = {"nquads": RdfFormat.N_QUADS, "turtle": RdfFormat.TURTLE, "jsonld": RdfFormat.JSON_LD}
_UNIVERSITY_TRIPLES = 140_000
_DEPARTMENT = "http://www.Department0.University0.edu"


class Stream(NamedTuple):
    """`events` are by their times, in order. `path` is a file of them all, in N-Quads or TriG."""

    events: list[tuple[int, bytes]]
    triples: int
    path: Path
    syntax: str = "nquads"

    def written_as(self, syntax: str) -> "Stream":
        return self._replace(events=[(time, _rewritten(text, syntax)) for time, text in self.events], syntax=syntax)

    def with_trig_file(self) -> "Stream":
        """Its events in memory are in Turtle, which is the same text but for the graph's name."""
        path = self.path.with_suffix(".trig")
        pyoxigraph.serialize(pyoxigraph.parse(path=self.path), path, prefixes={"ub": lubm.UB})
        return self.written_as("turtle")._replace(path=path)

    def closer(self, time: int) -> bytes:
        """An event that matches nothing."""
        text = writing.event_text(f"<{IRI}/end>", time, [f"<{IRI}> <{IRI}/has> <{IRI}/end>"])
        return _rewritten(text.encode(), self.syntax)


def _rewritten(event: bytes, syntax: str) -> bytes:
    """Other syntaxes get no named graph, as a record is one event."""
    if syntax == "nquads":
        return event
    triples = (quad.triple for quad in pyoxigraph.parse(event, SYNTAXES["nquads"]))
    return pyoxigraph.serialize(triples, format=SYNTAXES[syntax], prefixes={"ub": lubm.UB}) or b""


class Query(NamedTuple):
    """`range` and `step` are milliseconds.

    `reads` has the predicate of each pattern, with its object if that is a constant. It is for the baseline, and is
    left empty where every triple of the stream matches.
    """

    select: str
    pattern: str
    range: int = 100_000
    step: int = 1000
    modifiers: str = ""
    reads: tuple[str, ...] = ()

    def plain(self) -> str:
        return f"{_PREFIXES} SELECT {self.select} WHERE {{ {self.pattern} }} {self.modifiers}"

    def windowed(self) -> str:
        window = f"<{IRI}/window>"
        return (
            f"{_PREFIXES} SELECT {self.select}"
            f" FROM NAMED WINDOW {window} ON <{IRI}> [RANGE PT{self.range // 1000}S STEP PT{self.step // 1000}S]"
            f" WHERE {{ WINDOW {window} {{ {self.pattern} }} }} {self.modifiers}"
        )

    def ends(self, stream: Stream) -> Sequence[int]:
        """The ends of its windows."""
        first, last = (time - time % self.step + self.step for time, _ in (stream.events[0], stream.events[-1]))
        return range(first, last + 1, self.step)


_PREFIXES = f"PREFIX ub: <{lubm.UB}> PREFIX ssn: <{aarhus.SSN}>"
_COURSE, _PROFESSOR = f"<{_DEPARTMENT}/GraduateCourse0>", f"<{_DEPARTMENT}/AssistantProfessor0>"


def _of_lubm(select: str, *patterns: str) -> Query:
    spelled = [re.sub(r"ub:(\w+)", rf"<{lubm.UB}\1>", each).replace(" a ", f" {RDF_TYPE} ") for each in patterns]
    reads = (" ".join(term for term in each.split()[1:] if not term.startswith("?")) for each in spelled)
    return Query(select, " . ".join(patterns), reads=tuple(reads))


QUERIES = {
    "lubm1": _of_lubm("?x", f"?x ub:takesCourse {_COURSE}", "?x a ub:GraduateStudent"),
    "lubm3": _of_lubm("?x", f"?x ub:publicationAuthor {_PROFESSOR}", "?x a ub:Publication"),
    "star": _of_lubm(
        "?x ?name ?email ?department",
        "?x a ub:GraduateStudent",
        "?x ub:name ?name",
        "?x ub:emailAddress ?email",
        "?x ub:memberOf ?department",
    ),
    "triangle": _of_lubm("?x ?y ?z", "?x ub:advisor ?y", "?y ub:teacherOf ?z", "?x ub:takesCourse ?z"),
}
TRAFFIC = Query(
    "?sensor (MIN(?speed) AS ?slowest) (MAX(?speed) AS ?fastest) (COUNT(*) AS ?readings)",
    "?o a ssn:Observation ; ssn:observedBy ?sensor ; ssn:observedProperty ?property ; ssn:hasValue ?speed"
    ' FILTER(STRENDS(STR(?property), "AvgSpeed"))',
    range=3_600_000,
    step=300_000,
    modifiers="GROUP BY ?sensor",
)


def lubm_stream(triples: int, folder: Path) -> Stream:
    """An event a second. The last gives each query a new row, by which a reader knows the last window."""
    closing = _last_student()
    lines = [*islice(_shuffled(triples), max(0, triples - len(closing))), *closing]
    events = [(writing.START + 1000 * n, text.encode()) for n, text in enumerate(lubm.events(lines, EVENT_TRIPLES))]
    return saved(events, folder / f"lubm-{triples}.nq")


def aarhus_stream(source: Path, count: int, folder: Path) -> Stream:
    """The first `count` readings of the traffic files in the folder `source`."""
    rows = sorted((row for path in sorted(source.glob("*[Tt]raffic*")) for row in aarhus.readings(path)), key=_time)
    if not (rows := rows[:count]):
        raise UserError(f"{source} has no Aarhus traffic readings, in files with Traffic in their names")
    events = [(row.time, text.encode()) for row, text in zip(rows, aarhus.events(rows), strict=True)]
    return saved(events, folder / "aarhus.nq")


def _time(reading: aarhus.Reading) -> int:
    return reading.time


def _shuffled(triples: int) -> Iterator[str]:
    """A university's worth at a time, so that a window meets as many joins in a long stream as in a short one."""
    source, chance = lubm.triples(triples // 100_000 + 2), random.Random(0)
    while block := list(islice(source, _UNIVERSITY_TRIPLES)):
        chance.shuffle(block)
        yield from block


def _last_student() -> list[str]:
    student, teacher, paper = (f"<{_DEPARTMENT}/Last{name}>" for name in ("Student", "Teacher", "Paper"))
    facts = [
        (student, "takesCourse", _COURSE),
        (student, "name", '"Last"'),
        (student, "emailAddress", '"last@example.org"'),
        (student, "memberOf", f"<{_DEPARTMENT}>"),
        (student, "advisor", teacher),
        (teacher, "teacherOf", _COURSE),
        (paper, "publicationAuthor", _PROFESSOR),
    ]
    types = [f"{student} {RDF_TYPE} <{lubm.UB}GraduateStudent>", f"{paper} {RDF_TYPE} <{lubm.UB}Publication>"]
    return [*types, *(f"{subject} <{lubm.UB}{predicate}> {value}" for subject, predicate, value in facts)]


def saved(events: list[tuple[int, bytes]], path: Path) -> Stream:
    with path.open("wb") as file:
        file.writelines(text for _, text in events)
    return Stream(events, sum(text.count(b"\n") - 1 for _, text in events), path)
