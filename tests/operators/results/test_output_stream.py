"""`REGISTER STREAM <out> AS CONSTRUCT` as a stream that other queries read."""

import pytest

from sparqlwatch.connectors.rdf import Record, RecordParser
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.inputs import Stream
from sparqlwatch.model.output_streams import Flow, refuse_cycles
from sparqlwatch.model.stream_settings import StreamSettings
from tests.support.pipeline import Pipeline
from tests.support.streams import EX, PREFIX, over_files, run

EVENTS = [(100, ":a :seen 1"), (1100, ":a :seen 1 . :b :seen 2"), (2100, ":c :other 3"), (3100, ":c :seen 3")]
WINDOW = "[RANGE 1s STEP 1s]"


@pytest.mark.parametrize(
    ("head", "window", "expected"),
    [
        ("REGISTER STREAM :out AS", WINDOW, [(1000, "a"), (2000, "ab"), (4000, "c")]),
        ("REGISTER ISTREAM :out AS", WINDOW, [(1000, "a"), (2000, "b"), (4000, "c")]),
        ("REGISTER DSTREAM :out AS", WINDOW, [(3000, "ab")]),
        ("REGISTER STREAM :out AS", "", [(100, "a"), (1100, "ab"), (3100, "c")]),
        ("REGISTER STREAM NoIri AS", WINDOW, []),
        ("", WINDOW, []),
    ],
)
def test_the_triples_of_each_event_are_an_event_of_the_stream(tmp_path, head, window, expected):
    query = f"{PREFIX} {head} CONSTRUCT {{ ?x :is :near }} FROM STREAM :s {window} {{ ?x :seen ?any }}"
    with Pipeline(crashes=0.05) as job:
        run(job, query, over_files(tmp_path, {"s": EVENTS}))
    records = [
        Record(value, None, "<x:record>", 0) for to, key, value in job.written if (to, key) == (None, EX + "out")
    ]
    events = [event for [event] in RecordParser(Stream(EX + "out", ""), StreamSettings(), {}).parse(records)]
    assert [(event.time, "".join(sorted(s[-2] for s, _, _ in event.triples()))) for event in events] == expected
    assert len({event.name for event in events}) == len(events)


def test_cycles_are_refused():
    chain = [Flow("p", ("a",), "b"), Flow("q", ("b", "a"), "c"), Flow("r", ("b",), "c")]
    refuse_cycles(chain)
    with pytest.raises(UserError, match=r"would form a cycle: p feeds [qr] feeds s feeds p"):
        refuse_cycles([*chain, Flow("s", ("c",), "a")])
    with pytest.raises(UserError, match="own feeds own"):
        refuse_cycles([Flow("own", ("a",), "a")])
