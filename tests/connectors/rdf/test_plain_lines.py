"""The short ways through N-Quads, against the long ones."""

import random

import pyoxigraph

from sparqlwatch.connectors.rdf import Record, RecordParser, kafka_records, plain_lines
from sparqlwatch.model.inputs import Stream
from sparqlwatch.model.plain_quads import triple_lines
from sparqlwatch.model.stream_events import Rejected
from sparqlwatch.model.stream_settings import StreamSettings
from tests.connectors.rdf.reading import AT

OBJECTS = ["<urn:g>", "_:b", '"a b"', '"a <urn:g>"', '"a <urn:b>"^^<urn:g>', '"a b"^^<urn:g>', '" "@en', '"é"', "<a b>"]


def test_a_run_has_the_graph_and_the_triples_that_the_parser_gives():
    chance = random.Random(0)
    lines = [
        f"<urn:s> <urn:p> {chance.choice(OBJECTS)}{chance.choice(['', ' <urn:g>', ' <urn:h>'])} .\n" for _ in range(900)
    ]
    data = "".join(line if chance.random() < 0.9 else "\n" for line in lines).encode()
    spans = list(plain_lines.PlainLines(data).spans())
    assert b"".join(data[span.start : span.end] for span in spans) == data
    assert sum(span.lines for span in spans if span.run) > 450
    for span in (span for span in spans if span.run):
        quads = list(pyoxigraph.parse(data[span.start : span.end], pyoxigraph.RdfFormat.N_QUADS))
        assert {str(quad.graph_name) for quad in quads} == {span.run.graph or "DEFAULT"}
        assert triple_lines(span.run.quads) == [str(quad.triple) for quad in quads]


def test_records_that_are_read_together_give_what_the_parser_gives_for_each(monkeypatch):
    chance = random.Random(0)
    marks = [f'<urn:g> {AT} "{time}" .\n' for time in ("5", "2030-01-01T00:00:00Z", "soon")]
    marks += ['<urn:g> <urn:sparqlwatch:size> "2" .\n', f'<urn:h> {AT} "7" .\n', "<urn:g> <urn:p> <urn:o> .\n"]
    quads = [f"<urn:s> <urn:p> {value} {graph} .\n" for value in OBJECTS for graph in ("<urn:g>", "<urn:g>", "<urn:h>")]
    values = [
        "".join(chance.sample(marks, chance.randrange(3)) + chance.sample(quads, chance.randrange(3)))
        for _ in range(500)
    ]
    records = [Record(value.encode(), None, "<urn:record>", 99) for value in values]

    def outline():
        return [
            [None if isinstance(e, Rejected) else (e.name, e.time, e.size, e.timed, e.triples()) for e in own]
            for own in RecordParser(Stream("urn:s", "kafka:t"), StreamSettings(), {}).parse(records)
        ]

    together = outline()
    monkeypatch.setattr(kafka_records, "_MAY_BE_PLAIN", ())
    monkeypatch.setattr("sparqlwatch.connectors.rdf.lines.FEW_BYTES", 10**6)
    assert together == outline()
