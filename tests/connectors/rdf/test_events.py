import gzip
import json
import random

import pytest

from sparqlwatch.connectors.rdf import EventFile, encode_event, parse_body, split_event
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.inputs import Stream
from sparqlwatch.model.stream_settings import StreamSettings
from tests.connectors.rdf.reading import AT, EX, PREFIXES, canonical, file_events, outline, record_events


def quad(graph, value=1):
    return f'<{EX}s> <{EX}p> "{value}" <{EX}{graph}> .\n'


def stamp(graph, time):
    return f'<{EX}{graph}> {AT} "{time}" .\n'


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (stamp("a", 1) + quad("a") + stamp("b", 2) + quad("b"), [("a", 1, 1), ("b", 2, 1)]),
        (quad("a") + stamp("a", 1) + quad("b") + stamp("b", 2), [("a", 1, 1), ("b", 2, 1)]),
        (stamp("b", 2) + stamp("a", 1) + quad("a") + quad("b"), [("a", 1, 1), ("b", 2, 1)]),
        (quad("a") + quad("b") + quad("a", 2) + stamp("b", 2) + stamp("a", 1), [("a", 1, 2), ("b", 2, 1)]),
        (stamp("a", 1) + quad("a") + stamp("a", 2) + quad("a", 2) + quad("a", 3), [("a", 1, 1), ("a", 2, 2)]),
        (quad("a") + stamp("a", 1) + quad("a", 2) + quad("a", 3) + stamp("a", 2), [("a", 1, 1), ("a", 2, 2)]),
        (stamp("a", 1) + quad("a") + quad("b") + stamp("c", 3) + quad("c"), [("a", 1, 1), None, ("c", 3, 1)]),
        (stamp("a", "soon") + quad("a") + stamp("b", 2) + quad("b"), [None, ("b", 2, 1)]),
        (stamp("a", 1) + f"<{EX}a> <{EX}by> <{EX}me> .\n" + quad("a"), [("a", 1, 1)]),
        (stamp("a", 1) + f"<{EX}x> <{EX}by> <{EX}me> .\n" + quad("a"), [None, ("a", 1, 1)]),
        (stamp("a", 1) + quad("a") + "garbage\n" + stamp("b", 2) + quad("b"), [("a", 1, 1), None, ("b", 2, 1)]),
        (stamp("a", 1) + quad("a") + "garbage\n" + quad("a", 2) + stamp("b", 2) + quad("b"), [None, ("b", 2, 1)]),
        (stamp("a", 1) + quad("a") + quad("a", '"') + stamp("b", 2) + quad("b"), [None, ("b", 2, 1)]),
        ("", []),
    ],
)
def test_events_of_a_file(tmp_path, text, expected):
    assert outline(file_events(tmp_path / "s.nq", text)) == expected


@pytest.mark.parametrize(
    ("value", "time"),
    [
        ('"1970-01-01T00:00:01.5Z"', 1500),
        ('"1970-01-01T00:00:01"', 1000),
        ('"1970-01-01T01:00:01+01:00"', 1000),
        ('"1970-01-01T24:00:00Z"', 86_400_000),
        ("1700000000123", 1_700_000_000_123),
        ("-5", -5),
        ("99999999999999999999", None),
        (":noon", None),
    ],
)
def test_times_by_a_named_predicate(value, time):
    outside, inside = f":a :at {value} . :a {{ :s :p 1, 2 }}", f":a {{ :s :at {value} ; :p 1 }}"
    for text in (outside, inside):
        assert outline(record_events(PREFIXES + text, time_predicate=EX + "at")) == [time and ("a", time, 2)]


def json_event(name, value):
    return json.dumps({"@id": EX + name, AT[1:-1]: 5, "@graph": {"@id": EX + "s", EX + "p": value}})


JSON_EVENTS = [json_event("a", 1), json_event("b", {"@value": {"bad": 1}}), json_event("c", 1)]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("s.nq", "".join(stamp(name, 5) + quad(name, value) for name, value in ("a1", ("b", "bad\\"), "c1"))),
        (
            "s.trig",
            PREFIXES
            + ":a prov:generatedAtTime 5 . :b prov:generatedAtTime 5 . :a { :s :p 1 }\n\n"
            + ":b { :s :p 1 . :s bad:p 1 . :s :p 2 }\n:c { :s :p 1 } :c prov:generatedAtTime 5 .",
        ),
        ("s.jsonl", "\n\n\n".join(JSON_EVENTS[:2]) + "\n" + JSON_EVENTS[2]),
        ("s.jsonl", f'\n\n{JSON_EVENTS[0]}\n{{"bad": [{{"cut sho\n{JSON_EVENTS[2]}\n'),
        ("s.jsonld", '{"@context": {},\n"@graph": [\n' + ",\n".join(JSON_EVENTS) + "]}"),
    ],
)
def test_reading_goes_on_after_a_bad_event(tmp_path, name, text):
    events = file_events(tmp_path / name, text)
    assert outline(events) == [("a", 5, 1), None, ("c", 5, 1)]
    assert f"{name}, line 4: " in events[1].reason
    assert b"bad" in events[1].record


def test_a_long_file_is_read_lazily_and_the_same_twice(tmp_path, monkeypatch):
    monkeypatch.setattr("sparqlwatch.connectors.rdf.pieces.BLOCK_BYTES", 2**14)
    chance = random.Random(0)
    text = "".join(
        "".join(quad(n, chance.random()) for _ in range(40)) + f"_:x <{EX}p> _:y <{EX}{n}> .\n" + stamp(n, n)
        for n in range(500)
    )
    (path := tmp_path / "s.nq.gz").write_bytes(gzip.compress(text.encode()))
    file = EventFile(Stream(EX, str(path)), StreamSettings())
    events = file.events()
    first = next(events)
    assert 0 < file.bytes_read < file.bytes_total
    events = [first, *events]
    assert file.bytes_read == file.bytes_total
    file.close()
    assert outline(events) == [(str(n), n, 41) for n in range(500)]
    assert [event.triples() for event in events] == [event.triples() for event in file_events(path)]
    assert len({event.triples()[-1][0] for event in events}) == 500


def test_a_file_that_breaks_off_gives_its_whole_events_first(tmp_path):
    data = gzip.compress("".join(stamp(n, n) + quad(n) + quad(n, 2) for n in range(5000)).encode())
    (path := tmp_path / "s.nq.gz").write_bytes(data[: len(data) // 2])
    file, events = EventFile(Stream(EX, str(path)), StreamSettings()), []
    with pytest.raises(UserError, match="cut short"):
        events.extend(file.events())
    file.close()
    whole = list(filter(None, outline(events)))
    assert len(whole) > 2400
    assert whole == [(str(n), n, 2) for n in range(len(whole))]


@pytest.mark.parametrize("text", [quad("a"), f"<{EX}a> <{EX}p> <{EX}b> .\n"])
def test_a_file_with_no_times_says_what_to_do(tmp_path, text):
    with pytest.raises(UserError, match=r"--time-predicate.*--rate"):
        file_events(tmp_path / "s.nq", text)


def test_a_dump_is_cut_at_each_timed_subject(tmp_path):
    text = PREFIXES + ":a :v 1 ; :at 10 ; :r :ra . :ra :v 1 . :b :r [ :v [ :w 2 ] ] ; :at 20 . :c :at 30 ; :v 3 ."
    events = file_events(tmp_path / "s.ttl", text, time_predicate=EX + "at")
    assert outline(events) == [("a", 10, 4), ("b", 20, 4), ("c", 30, 2)]


def test_a_dump_with_no_times_is_cut_between_subjects():
    body = "".join(f'<{EX}s{n // 7}> <{EX}p> "{n}" .\n' for n in range(2500)).encode()
    events = list(parse_body(body, Stream(EX, ""), StreamSettings(), content_type="text/turtle", time=4))
    assert [(event.time, len(event.quads)) for event in events] == [(4, 1001), (4, 1001), (4, 498)]
    assert len({event.name for event in events}) == 3


def test_records_fall_back_to_their_own_name_and_time():
    assert outline(record_events(quad("a"))) == [("a", 99, 1)]
    assert outline(record_events(PREFIXES + ":s :p 1, 2 .")) == [("urn:record", 99, 2)]
    assert outline(record_events(PREFIXES + ":s :p 1 . :s :p .")) == [None]
    one, other = (record_events(f"<{EX}s> <{EX}p> _:b _:g .", name=f"<urn:{n}>")[0] for n in (1, 2))
    assert one.name != other.name
    assert one.triples() != other.triples()


def test_a_record_never_raises():
    chance = random.Random(0)
    xml = (
        f'<r:RDF xmlns:r="http://www.w3.org/1999/02/22-rdf-syntax-ns#"><T xmlns="{EX}" r:about="a"><p>1</p></T></r:RDF>'
    )
    samples = [
        stamp("a", 1) + quad("a"),
        PREFIXES + ':a { [] :p """x""" }',
        f'{{"@context":{{}},"@graph":[{JSON_EVENTS[0]}]}}',
        xml,
    ]
    refused = 0
    for _ in range(1200):
        data = bytearray(chance.choice(samples).encode())
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(len(data))
            data[at : at + chance.randrange(4)] = chance.choice(
                [chance.randbytes(1), chance.choice(data).to_bytes(), b""]
            )
        refused += None in outline(record_events(bytes(data)))
    assert refused > 400


def test_a_small_record_may_not_stand_for_gigabytes():
    [refused] = record_events(f"<{EX}{'a' * 50_000}> <{EX}p> 1{',1' * 50_000} .")
    assert "written out in full" in refused.reason


def test_json_that_is_not_rdf_is_rejected():
    assert 'no @context, so its key "price"' in record_events('{"price": 41}')[0].reason
    assert [item.reason for item in record_events('{"@context": {}}')] == ["the record: it has no triples"]


def test_an_event_over_the_limit_is_rejected():
    text = quad("a", 1) + quad("a", 2) + quad("a", 3) + quad("b")
    events = record_events(text, settings=StreamSettings(event_triples=2))
    assert outline(events) == [None, ("b", 99, 1)]
    assert "more than the limit of 2 triples" in events[0].reason


def test_records_read_back_as_they_were_written():
    [event] = record_events(
        PREFIXES + '_:g :at 1234 . _:g { :s :p "é\\n", 01, 01, [ :q 1 ] }', time_predicate=EX + "at"
    )
    [whole] = record_events(encode_event(event), time_predicate=EX + "at")
    assert (whole.time, whole.size, canonical(whole.triples())) == (1234, 4, canonical(event.triples()))
    parts = [
        part for n, record in enumerate(split_event(event, 3)) for part in record_events(record, name=f"<urn:{n}>")
    ]
    assert [(part.name, part.time, part.size, len(part.quads)) for part in parts] == [
        (whole.name, 1234, 4, n) for n in (3, 1)
    ]
    assert [triple for part in parts for triple in part.triples()] == whole.triples()
