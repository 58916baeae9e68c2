import random

import numpy as np
from pyoxigraph import BlankNode, Literal, NamedNode, Quad

from sparqlwatch.model import arrays
from sparqlwatch.model.inputs import Pattern
from sparqlwatch.model.plain_quads import PlainQuads
from sparqlwatch.model.stream_events import StreamEvent
from sparqlwatch.operators.patterns.columns import Columns
from sparqlwatch.operators.patterns.index import PatternIndex, places_of

NODES = [NamedNode(f"urn:{letter}") for letter in "abc"]


def random_pattern(rng):
    columns = {}

    def part(constants):
        return str(rng.choice(constants)) if rng.random() < 0.5 else columns.setdefault(rng.randrange(3), len(columns))

    return Pattern(
        part(NODES), part(NODES), part([*NODES, Literal("urn:a")]), part(NODES) if rng.random() < 0.3 else None
    )


def brute_force(pattern, event):
    for quad in event.quads:
        values = (event.term(quad.subject), str(quad.predicate), event.term(quad.object), event.name)
        parts = (pattern.subject, pattern.predicate, pattern.object, pattern.graph)
        row = {}
        if all(
            part is None or value == (part if isinstance(part, str) else row.setdefault(part, value))
            for part, value in zip(parts, values, strict=True)
        ):
            yield tuple(row.values())


def in_batch(index, events):
    """Each pattern's rows, each with its line."""
    columns, found = Columns(events), {}
    for pattern, lines in index.match_batch(columns):
        terms, codes = columns.coded(lines, np.tile(np.array(places_of(pattern), int), (len(lines), 1)))
        terms = arrays.joined(terms).decode().split("\n")
        found[pattern] = [(tuple(terms[code] for code in row), line) for row, line in zip(codes, lines, strict=True)]
    return found


def test_the_index_agrees_with_testing_every_pattern_on_every_triple():
    rng = random.Random(1)
    index, patterns = PatternIndex(), []
    resources, events = [*NODES, BlankNode("x")], []
    for time in range(400):
        if rng.random() < len(patterns) / (8 if time < 300 else 80):
            index.remove(patterns.pop(rng.randrange(len(patterns))))
        else:
            patterns.append(random_pattern(rng))
            index.add(patterns[-1])
        objects = [*resources, Literal("urn:a"), Literal('" <urn:a> \\', language="en"), Literal("é\t\n\x01 .")]
        quads = [Quad(rng.choice(resources), rng.choice(NODES), rng.choice(objects)) for _ in range(time % 6)]
        if time % 2:
            quads = PlainQuads("".join(f"{quad} <urn:g> .\n" for quad in quads), "<urn:g>")
        event = StreamEvent(str(rng.choice(NODES)), time, quads)
        assert index.match(event) == {p: rows for p in patterns if (rows := list(brute_force(p, event)))}
        events = [*events[-rng.randrange(1, 5) :], event]
        singles = [StreamEvent(each.name, each.time, [quad]) for each in events for quad in each.quads]
        found = {p: [(row, line) for line, one in enumerate(singles) for row in brute_force(p, one)] for p in patterns}
        assert in_batch(index, events) == {p: rows for p, rows in found.items() if rows}
    for pattern in patterns:
        index.remove(pattern)
    assert len(index) == 0
    assert index.match(event) == {}


def test_a_blank_node_label_means_another_node_in_another_event():
    index, pattern = PatternIndex(), Pattern(0, "<urn:a>", 1)
    index.add(pattern)
    quads = [Quad(BlankNode("x"), NODES[0], BlankNode("x"))]
    (first,), (second,) = (index.match(StreamEvent(name, 0, quads))[pattern] for name in ("<urn:e1>", "<urn:e2>"))
    assert first[0] == first[1] != second[0]


def test_searching_for_a_few_constants_finds_whole_terms_only():
    patterns = [Pattern(0, "<urn:p>", '"a"'), Pattern("<urn:d>", "<urn:p>", '"a"'), Pattern(0, "<urn:q>", "<urn:o>")]
    index = PatternIndex()
    for pattern in patterns:
        index.add(pattern)
    lines = [
        '<urn:a> <urn:p> "a"',
        '<urn:b> <urn:p> "a"@en',
        '<urn:c> <urn:r> " <urn:q> <urn:o> <urn:g> ."',
        '<urn:d> <urn:p> "a"',
        "<urn:e> <urn:q> <urn:o>",
    ]
    event = StreamEvent("<urn:g>", 0, PlainQuads("".join(f"{line} <urn:g> .\n" for line in lines), "<urn:g>"))
    assert [[row for row, _ in in_batch(index, [event])[pattern]] for pattern in patterns] == [
        [("<urn:a>",), ("<urn:d>",)],
        [()],
        [("<urn:e>",)],
    ]
