"""Which triples are one event, in files as publishers write them."""

import json
import random
from itertools import product

import pyoxigraph
import pytest

from sparqlwatch.model.errors import UserError
from sparqlwatch.model.terms import XSD
from sparqlwatch.model.times import format_instant
from tests.connectors.rdf.reading import AT, EX, PREFIXES, file_events, outline, record_events
from tests.support.data import DATA, needs_data

NUMBERS = (1, 2, 3)


def values(events):
    """The integers of each event, which are its time too."""
    return [{int(o.split('"')[1]) for *_, o in event.triples() if o.endswith("integer>")} for event in events]


def as_lines(turtle):
    return pyoxigraph.serialize(
        pyoxigraph.parse(turtle, pyoxigraph.RdfFormat.TURTLE), format=pyoxigraph.RdfFormat.N_TRIPLES
    )


def hall(number):
    return {"@id": EX + "hall", EX + "damp": number, AT[1:-1]: number, EX + "warm": number}


HALL = PREFIXES + "".join(f":hall :damp {n} ; {AT} {n} ; :warm {n} .\n" for n in NUMBERS)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("s.ttl", HALL),
        ("s.ttl", HALL.replace(";", ". :hall")),
        ("s.nt", as_lines(HALL)),
        ("s.jsonl", "\n".join(json.dumps(hall(n)) for n in NUMBERS)),
        ("s.jsonl", "\n".join(json.dumps({"@graph": [{"@id": EX + "x", EX + "v": n}, hall(n)]}) for n in NUMBERS)),
        ("s.json", json.dumps([hall(n) for n in NUMBERS], indent=1)),
        ("s.json", json.dumps({"@context": {}, "@graph": [hall(n) for n in NUMBERS]})),
        ("s.ttl", PREFIXES + "".join(f"[] :a {n} ; :r [ :v {n} ; {AT} {n} ] ; :b {n} .\n" for n in NUMBERS)),
    ],
)
def test_no_reading_gets_the_values_of_another(tmp_path, name, text):
    assert values(file_events(tmp_path / name, text)) == [{1}, {2}, {3}]


@pytest.mark.parametrize(
    ("first", "link", "own_names", "lines"), list(product([True, False], ["to", "from", "both"], [True, False], [0, 1]))
)
def test_linked_nodes_stay_with_their_event(tmp_path, first, link, own_names, lines):
    def message(n):
        o, r, u = (f":{name}{n * own_names}" for name in "oru")
        observation = f"{o} :a {n} ; {AT} {n} {f'; :result {r}' * (link != 'from')} ; :b {n} ."
        result = f"{r} :v {n} {f'; :of {o}' * (link != 'to')} ; :unit {u} . {u} :w {n} ."
        return f"{result} {observation}" if first else f"{observation} {result}"

    text = PREFIXES + "\n".join(map(message, NUMBERS))
    events = file_events(tmp_path / "s.nt", as_lines(text)) if lines else file_events(tmp_path / "s.ttl", text)
    assert values(events) == [{1}, {2}, {3}]


@pytest.mark.parametrize("seed", range(20))
def test_events_with_nodes_of_their_own_are_found_in_any_order_of_statements(tmp_path, seed):
    statements = [
        statement
        for n in range(1, 9)
        for statement in (f":o{n} {AT} {n} ; :result :r{n} .", f":r{n} :v {n} ; :unit :u{n} .", f":u{n} :w {n} .")
    ]
    random.Random(seed).shuffle(statements)
    events = file_events(tmp_path / "s.ttl", PREFIXES + "\n".join(statements))
    assert sorted(values(events), key=min) == [{n} for n in range(1, 9)]


def test_a_long_file_loses_no_triple_and_leaves_nothing_behind(tmp_path, monkeypatch):
    monkeypatch.setattr("sparqlwatch.connectors.rdf.dumps.FAR", 20)
    text = "".join(f":r{n} :v {n} . :s :n {n} . :o{n} {AT} {n} ; :r :r{n} ; :by :s .\n" for n in range(300))
    events = file_events(tmp_path / "s.ttl", PREFIXES + text)
    assert values(events) == [{n} for n in range(300)]
    assert {len(event.quads) for event in events} == {5}


@needs_data("riverbench")
def test_riverbench_has_the_same_events_flat_and_as_graphs():
    folder, predicate = DATA / "riverbench", "http://www.w3.org/ns/sosa/resultTime"
    flat, graphs = (
        [
            (event.time, sorted((p, o) for _, p, o in event.triples() if o[0] == '"'), len(event.triples()))
            for event in events
        ]
        for name in ("assist-iot-weather.ttl", "assist-iot-weather-graphs.trig")
        for events in [file_events(folder / name, time_predicate=predicate)]
    )
    assert len(flat) == 5
    assert flat == graphs


def graph(name, triples):
    return {"@id": EX + name, "@graph": triples}


NANOPUBLICATIONS = "".join(
    f":head{n} {{ :np{n} :has :claim{n}, :info{n} }}"
    f" :claim{n} {{ :s :v {n} }} :info{n} {{ :np{n} {AT} {n} ; :by :me }}\n"
    for n in NUMBERS
)
MESSAGES = [
    [graph(f"a{n}", {EX + "v": n}), {**graph(f"b{n}", {EX + "v": n}), AT[1:-1]: n}, graph(f"c{n}", {EX + "v": n})]
    for n in NUMBERS
]


@pytest.mark.parametrize(
    ("name", "text", "sizes"),
    [
        ("s.jsonl", "\n".join(map(json.dumps, MESSAGES)), [3, 3, 3]),
        ("s.jsonl", "\n".join(json.dumps({"@graph": each}) for each in MESSAGES), [3, 3, 3]),
        ("s.json", json.dumps(MESSAGES[0]), [3]),
        ("s.trig", PREFIXES + NANOPUBLICATIONS, [5, 5, 5]),
        ("s.trig", PREFIXES + f":a {{ :x :v 1 }} :b {{ :y :v 1 }} :c {{ :z :v 1 }} :b {AT} 1 .", [3]),
        (
            "s.trig",
            PREFIXES + "".join(f":a{n} {{ :o{n} :v {n} }} :b{n} {{ :o{n} {AT} {n} ; :by :me }}" for n in NUMBERS),
            [3, 3, 3],
        ),
    ],
)
def test_the_graphs_of_a_message_with_one_time_are_one_event(tmp_path, name, text, sizes):
    events = file_events(tmp_path / name, text)
    assert [(event.time, len(event.triples())) for event in events] == list(enumerate(sizes, 1))
    assert values(events) == [{event.time} for event in events]


def test_the_graphs_of_a_record_with_one_time_are_one_event():
    assert outline(record_events(json.dumps(MESSAGES[1]))) == [("b2", 2, 3)]
    assert outline(record_events(PREFIXES + ":a { :x :v 1 } :b { :y :v 1 }")) == [("a", 99, 1), ("b", 99, 1)]


@pytest.mark.parametrize(
    ("value", "options", "time"),
    [
        ("1772618460", {}, "2026-03-04T10:01:00Z"),
        ("1772618460.25", {}, "2026-03-04T10:01:00.250Z"),
        ("1772618460000", {}, "2026-03-04T10:01:00Z"),
        ("1772618460000999", {}, "2026-03-04T10:01:00Z"),
        ("1772618460001000000", {}, "2026-03-04T10:01:00.001Z"),
        ("1772618460", {"time_unit": "ms"}, "1970-01-21T12:23:38.460Z"),
        ("60", {"time_unit": "s"}, "1970-01-01T00:01:00Z"),
        (f'"2026-03-04+02:00"^^<{XSD}date>', {}, "2026-03-03T22:00:00Z"),
        (f'"2026-03-04-05:00"^^<{XSD}date>', {}, "2026-03-04T05:00:00Z"),
        (f'"2026-03-04Z"^^<{XSD}date>', {}, "2026-03-04T00:00:00Z"),
        (f'"2026-03"^^<{XSD}gYearMonth>', {}, "2026-03-01T00:00:00Z"),
        (f'"2026"^^<{XSD}gYear>', {}, "2026-01-01T00:00:00Z"),
        (f'"2026+01:00"^^<{XSD}gYear>', {}, "2025-12-31T23:00:00Z"),
        ("2026", {}, "1970-01-01T00:00:02.026Z"),
    ],
)
def test_times_are_read_as_they_are_meant(tmp_path, value, options, time):
    for text in (f":a {AT} {value} . :a {{ :s :p 1 }}", f":a {AT} {value} ; :p 1 ."):
        for [event] in (
            file_events(tmp_path / "s.trig", PREFIXES + text, **options),
            record_events(PREFIXES + text, **options),
        ):
            assert format_instant(event.time) == time


def test_a_file_that_counts_milliseconds_from_zero_keeps_its_unit(tmp_path):
    events = file_events(tmp_path / "s.ttl", f"{PREFIXES} :a {AT} 0 . :b {AT} 200000000 .")
    assert [event.time for event in events] == [0, 200_000_000]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("s.jsonl", '{"@id": "a", "damp": 1}\n{"damp": 2}\n', 'line 1: the JSON has no @context, so its key "damp"'),
        ("s.json", '[{"damp": 1}]', "has no @context"),
        ("s.nt", f"<{EX}a> {AT} <{EX}b> . <{EX}a> <{EX}p> <{EX}c> .\n", r"line 1: .*This line is Turtle"),
        ("s.nq", f"<{EX}a> {AT} <{EX}b> ; <{EX}p> <{EX}c> .\n", r"line 1: .*This line is Turtle"),
    ],
)
def test_a_file_of_which_nothing_can_be_read_is_an_error(tmp_path, name, text, cause):
    with pytest.raises(UserError, match=cause):
        file_events(tmp_path / name, text)
