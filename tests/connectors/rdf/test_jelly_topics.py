"""One Jelly stream in many records."""

import io
import random
from itertools import pairwise

import pytest
import rdflib
from google.protobuf import proto
from pyjelly import jelly

from sparqlwatch.connectors.rdf import Record, RecordParser
from sparqlwatch.model.inputs import Stream
from sparqlwatch.model.stream_events import Rejected
from sparqlwatch.model.stream_settings import StreamSettings
from tests.connectors.rdf.reading import EX
from tests.connectors.rdf.test_documents import jelly_bytes


def frames(name, delimited):
    """pyjelly's rows, cut after every statement."""
    quads = [(rdflib.URIRef(f"{EX}{name}{n % 3}"), rdflib.URIRef(EX + "p"), rdflib.Literal(n), None) for n in range(9)]
    data, rows = io.BytesIO(jelly_bytes(quads)), []
    while frame := proto.parse_length_prefixed(jelly.RdfStreamFrame, data):
        rows += frame.rows
    cuts = [0, *(place + 1 for place, row in enumerate(rows) if row.WhichOneof("row") in ("triple", "quad"))]
    for start, end in pairwise(cuts):
        frame, output = jelly.RdfStreamFrame(rows=rows[start:end]), io.BytesIO()
        proto.serialize_length_prefixed(frame, output)
        yield output.getvalue() if delimited else frame.SerializeToString()


def parser(tables=None, **stream):
    return RecordParser(Stream(EX + "s", "kafka:t", **stream), StreamSettings(), tables or {})


def record(value, partition=0):
    return Record(value, None, "<urn:record>", 1, partition)


@pytest.mark.parametrize("delimited", [True, False])
@pytest.mark.parametrize("format", [None, "jelly"])
def test_the_tables_of_each_partition_carry_on_through_recoveries_and_a_new_producer(delimited, format):
    chance, reader, found = random.Random(0), parser(format=format), set()
    own = [[*frames("a", delimited), *frames("c", delimited)], [*frames("b", delimited)]]
    while waiting := [partition for partition in (0, 1) if own[partition]]:
        [[event]] = reader.parse([record(own[partition := chance.choice(waiting)].pop(0), partition)])
        found |= {(subject, value.split('"')[1]) for subject, _, value in event.triples()}
        reader = parser(reader.tables(), format=format) if chance.random() < 0.5 else reader
    assert found == {(f"<{EX}{name}{n % 3}>", str(n)) for name in "abc" for n in range(9)}


def test_a_frame_is_refused_if_the_start_or_other_records_are_missing():
    first, second, third, *_ = frames("a", delimited=True)
    reader = parser(format="jelly")
    [[unstarted], [event]] = reader.parse([record(second), record(first)])
    reader.lose(0)
    [[after_a_gap]] = reader.parse([record(third)])
    assert not isinstance(event, Rejected)
    assert "whose start" in unstarted.reason and "whose start" in after_a_gap.reason
    assert reader.tables() == {}
