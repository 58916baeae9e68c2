"""Files that are out of order, the events' own times in queries, and the dialects of other engines."""

import random

import pytest

from sparqlwatch.model.errors import QueryError, UserError
from sparqlwatch.model.marked_events import GENERATED_AT
from sparqlwatch.model.options import Options
from sparqlwatch.model.terms import XSD
from sparqlwatch.model.times import format_instant, parse_instant
from tests.support.pipeline import Pipeline
from tests.support.streams import EX, PREFIX, letters, over_files, results, rows_of, run

AT, MINUTE, START = f"<{GENERATED_AT}>", 60_000, parse_instant("2026-03-04T10:00:00Z")
SEEN = PREFIX + "SELECT ?x FROM STREAM :s [RANGE 1m STEP 1m] { ?x :v ?v }"
F = PREFIX + "PREFIX f: <http://larkc.eu/csparql/sparql/jena/ext#> "


def minutely(*minutes):
    return [(START + MINUTE * minute, f":{chr(ord('a') + place)} :v {place} .") for place, minute in enumerate(minutes)]


def windows(folder, text, events, crashes=0.0, **options):
    with Pipeline(crashes=crashes) as job:
        found = results(run(job, text, over_files(folder, {"s": events}, **options)))
        return found, [letter.reason for letter in job.dead_letters()]


def seen(found):
    return [letters(rows) for rows in found.values() if rows]


IN_2062 = (parse_instant("2062-01-01") - START) // MINUTE


@pytest.mark.parametrize(
    ("minutes", "kept"),
    [((1, IN_2062, 3), "ac"), ((IN_2062, 2, 3), "bc"), ((1, IN_2062, 2, 3, 4, IN_2062, 5, 6, 7), "acdeghi")],
)
def test_an_event_that_is_far_ahead_is_set_aside(tmp_path, minutes, kept):
    found, reasons = windows(tmp_path, SEEN, minutely(*minutes))
    assert seen(found) == list(kept)
    assert ["2062-01-01T00:00:00Z, is far ahead" in reason for reason in reasons] == [True] * minutes.count(IN_2062)


def test_a_real_gap_is_no_outlier_and_neither_is_what_makes_nothing_late(tmp_path):
    assert windows(tmp_path, SEEN, minutely(1, 2, 9000, 9001))[1] == []
    assert windows(tmp_path, SEEN, minutely(1, 9000, 2, 3), lateness="7d")[1] == []
    found, [reason] = windows(tmp_path, SEEN, minutely(1, 9000, 0, 9001))
    assert (seen(found), reason[:4]) == (["a", "b", "d"], "late")


def test_a_file_that_is_not_in_order_is_told_to_sort_and_then_loses_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("sparqlwatch.connectors.streams.file._BATCH_TRIPLES", 20)
    events = random.Random(0).sample(minutely(*range(26)), 26)
    reasons = windows(tmp_path, SEEN, events)[1]
    assert len(reasons) > 13 and all("give --sort" in reason for reason in reasons)
    found, reasons = windows(tmp_path, SEEN, events, crashes=0.05, sort=True)
    assert ("".join(seen(found)), reasons) == ("abcdefghijklmnopqrstuvwxyz", [])


def test_a_topic_cannot_be_sorted():
    with Pipeline() as job, pytest.raises(UserError, match="--sort is for streams that are files"):
        job.add("q", SEEN, Options(stream={EX + "s": "kafka:t"}, sort=True))


def stamp(time):
    return f'"{format_instant(time)}"^^<{XSD}dateTime>'


@pytest.mark.parametrize("provenance", [False, True])
@pytest.mark.parametrize(
    "text",
    [
        "SELECT ?x ?t FROM STREAM :s [RANGE 1m STEP 1m] { GRAPH ?g { ?x :v ?v } ?g %s ?t }",
        "SELECT ?x ?t FROM NAMED WINDOW :w ON :s [RANGE 1m] { WINDOW :w { GRAPH ?g { ?x :v ?v } ?g %s ?t } }",
        "SELECT ?x ?t FROM NAMED WINDOW :w ON :s [RANGE 1m] { WINDOW :w { GRAPH ?g { ?x :v ?v } } ?g %s ?t }",
        "SELECT ?x ?t FROM STREAM :s { GRAPH ?g { ?x :v ?v } OPTIONAL { ?g %s ?t } }",
    ],
)
def test_a_graph_has_the_time_of_its_event_once(tmp_path, text, provenance):
    written = f'"2026-03-04T11:02:00+01:00"^^<{XSD}dateTime>'
    events = [(START, ":a :v 1 ; :w 1 ."), (START + 2 * MINUTE, f":b :v 2 . :s1 {AT} {written} .")]
    with Pipeline() as job:
        added = run(job, PREFIX + text % AT, over_files(tmp_path, {"s": events}, provenance=provenance))
    written = stamp(START + 2 * MINUTE) if "} } ?g" in text else written  # Outside its window, that triple is not seen.
    expected = [{("x", f"<{EX}a>"), ("t", stamp(START))}, {("x", f"<{EX}b>"), ("t", written)}]
    assert [row for event in added for row in rows_of(event.added).elements()] == expected


def test_the_time_is_no_triple_of_the_window(tmp_path):
    text = PREFIX + f"SELECT ?x FROM STREAM :s [RANGE 1m] {{ {{ ?x ?p ?o }} UNION {{ ?x {AT} ?t }} }}"
    assert seen(windows(tmp_path, text, minutely(1))[0]) == ["a"]


def test_c_sparql_timestamp_is_that_of_the_newest_event_with_the_triple(tmp_path):
    events = [(1000, ":a :in :r ."), (2000, ":b :in :r ."), (11_000, ":a :in :r ."), (21_000, ":z :z :z .")]
    after = "SELECT ?x FROM STREAM :s [RANGE 20s STEP 10s] { ?x :in ?r . ?y :in ?r FILTER(%s > %s) }"
    text = F + after % ("f:timestamp(?x, :in, ?r)", "f:timestamp(?y, :in, ?r)")
    assert seen(windows(tmp_path, text, events)[0]) == ["b", "a"]
    text = F + "SELECT (SUM(f:timestamp(?x, :in, ?r)) AS ?t) FROM STREAM :s [RANGE 20s STEP 10s] { ?x :in ?r }"
    sums = [int(term.split('"')[1]) for rows in windows(tmp_path, text, events)[0].values() for [(_, term)] in rows]
    assert sums == [3000, 13_000, 11_000]
    with pytest.raises(QueryError, match="f:timestamp takes"):
        windows(tmp_path, F + after % ("f:timestamp(?x, :in, ?unbound)", 0), events)


def test_rsp_js_has_bare_milliseconds(tmp_path):
    text = PREFIX + "SELECT ?x FROM NAMED WINDOW :w ON STREAM :s [RANGE %s STEP %s] { WINDOW :w { ?x :v ?v } }"
    events = minutely(1, 2, 3)
    assert windows(tmp_path, text % (60000, 30000), events) == windows(tmp_path, text % ("PT1M", "PT30S"), events)


@pytest.mark.parametrize(
    ("size", "expected"),
    [
        ("RANGE 3s", {1001: "a", 2501: "ab", 4001: "b", 5501: "", 3_600_001: "c"}),
        ("RANGE 3s SLIDE 2s", {2000: "a", 4000: "ab", 6000: "", 3_602_000: "c"}),
        ("NOW", {1001: "a", 1002: "", 2501: "b", 2502: "", 3_600_001: "c"}),
        ("TRIPLES 2", {1001: "a", 2501: "ab", 3_600_001: "bc"}),
    ],
)
def test_a_window_of_cqels_moves_with_every_arrival(tmp_path, size, expected):
    events = [(1000, ":a :v 1 ."), (2500, ":b :v 1 ."), (3_600_000, ":c :v 1 .")]
    found, _ = windows(tmp_path, PREFIX + f"SELECT ?x {{ STREAM :s [{size}] {{ ?x :v ?v }} }}", events)
    assert {end: letters(rows) for end, rows in found.items()} == expected
