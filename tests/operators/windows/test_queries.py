"""Windowed queries from text to events, over files."""

import random
from collections import Counter

import msgspec
import pyoxigraph
import pytest
from msgspec.structs import replace

from sparqlwatch.jobs.prepare import prepare
from sparqlwatch.model.commands import Add
from sparqlwatch.model.options import Document, Options
from sparqlwatch.model.reports import Channel
from sparqlwatch.model.stream_settings import StreamProgress
from sparqlwatch.model.times import parse_instant
from tests.support.pipeline import Pipeline, fold
from tests.support.streams import (
    EX,
    PREFIX,
    ends,
    evaluate,
    letters,
    over_files,
    result_at,
    results,
    rows_of,
    run,
    window,
)

WINDOW = "FROM NAMED WINDOW :w ON :s [RANGE PT2S STEP PT1S]"
SEEN = f"SELECT ?x {WINDOW} WHERE {{ WINDOW :w {{ ?x :seen ?any }} }}"
TIMELINE = [(0, ":a :seen 1 ."), (1000, ":b :seen 1 ."), (2000, ":b :seen 1 ."), (9000, ":c :seen 1 .")]


@pytest.mark.parametrize(
    ("register", "expected"),
    [
        ("", "1=a 2+b 3-a 5-b 10+c"),
        ("REGISTER ISTREAM :out AS", "1=a 2+b 10+c"),
        ("REGISTER DSTREAM :out AS", "1= 3-a 5-b"),
        ("REGISTER RSTREAM :out AS", "1=a 2=ab 3=b 4=b 5= 10=c"),
    ],
)
def test_what_each_kind_of_stream_reports(tmp_path, register, expected):
    def show(event):
        second = parse_instant(event.window_end) // 1000
        sign = "=" if event.kind == "snapshot" else "+" if event.added else "-"
        return f"{second}{sign}{letters(rows_of(event.added + event.removed))}"

    with Pipeline() as job:
        events = run(job, f"{PREFIX} {register} {SEEN}", over_files(tmp_path, {"s": TIMELINE}))
    assert " ".join(show(event) for event in events if event.window_end) == expected


PATTERNS = [
    "SELECT * %s { WINDOW :v { ?a :p ?b . ?b :q ?c } WINDOW :w { ?c :p ?d } }",
    "SELECT * %s { WINDOW :v { ?a :p ?b } OPTIONAL { WINDOW :w { ?b :q ?c } } }",
    "SELECT ?a (COUNT(*) AS ?n) %s { WINDOW :v { ?a ?p ?b } MINUS { WINDOW :w { ?b :q ?b } } } GROUP BY ?a",
    "SELECT DISTINCT ?a %s { { WINDOW :v { ?a :p+ :n0 } } UNION { WINDOW :w { :n1 ?p ?a } } }",
]


def random_events(rng):
    def triple():
        return f":n{rng.randrange(4)} :{rng.choice('pq')} :n{rng.randrange(4)} ."

    time, events = 1000, []
    for _ in range(40):
        time += rng.choice([0, 100, 300, 700, 700, 9000])
        events.append((time - rng.randrange(1000), " ".join(triple() for _ in range(rng.randrange(1, 5)))))
    return events


@pytest.mark.parametrize("seed", range(16))
def test_disordered_streams_with_duplicates_equal_pyoxigraph_in_every_window(tmp_path, monkeypatch, seed):
    monkeypatch.setattr("sparqlwatch.connectors.streams.file._BATCH_TRIPLES", 30)
    rng, pattern = random.Random(seed), PREFIX + PATTERNS[seed % 4]
    streams = {"s": random_events(rng), "t": random_events(rng)}
    windows = "FROM NAMED WINDOW :v ON :s [RANGE PT3S STEP PT1S] FROM NAMED WINDOW :w ON :t [RANGE PT5S STEP PT2S]"
    options = over_files(tmp_path, streams, lateness="1s", provenance=seed % 3 == 0, bloom=["on", "off"][seed // 8])
    with Pipeline(seed=seed, crashes=0.3, parallelism=1 + seed // 4 % 2) as job:
        found = results(run(job, pattern % windows, options))
        assert job.dead_letters() == []
        job.remove("q")
        job.settle()
        assert job.state() == {}
    for end in range(1000, max(ends(streams["s"], 1000)[-1], ends(streams["t"], 2000)[-1]) + 1, 1000):
        graphs = {EX + "v": window(streams["s"], end, 3000), EX + "w": window(streams["t"], end - end % 2000, 5000)}
        assert result_at(found, end) == evaluate(pattern.replace("WINDOW", "GRAPH") % "", graphs), end


def test_a_window_joins_static_data_and_an_endpoint(tmp_path):
    store = pyoxigraph.Store()
    store.update(PREFIX + "INSERT DATA { :red :mood :warm . :blue :mood :cold }")
    colours = Document("colours.ttl", f"@prefix : <{EX}> . :a :colour :red . :c :colour :blue .")
    text = f"""{PREFIX} SELECT ?mood {WINDOW} {{
        WINDOW :w {{ ?x :seen ?any }} ?x :colour ?c . SERVICE <http://127.0.0.1:1/sparql> {{ ?c :mood ?mood }} }}"""
    with Pipeline(endpoints={"http://127.0.0.1:1/sparql": store}) as job:
        job.add("q", text, over_files(tmp_path, {"s": TIMELINE}, data=(colours,)))
        job.settle()
        assert {end: letters(rows) for end, rows in results(job.events("q")).items()} == {
            1000: "warm",
            3000: "",
            10000: "cold",
        }
        store.update(PREFIX + "INSERT DATA { :blue :mood :sad }")
        job.settle()
        assert letters(job.rows("q")) == "coldsad"


TRUCKS = f"""{PREFIX}
SELECT ?driver ?other ?company
FROM NAMED WINDOW :north ON :northFleet [RANGE PT1M STEP PT10S]
FROM NAMED WINDOW :south ON :southFleet [RANGE PT1M STEP PT10S]
WHERE {{
  WINDOW :north {{ ?driver :atKilometre ?here }}
  WINDOW :south {{ ?other :atKilometre ?there }}
  ?driver :worksFor ?company .
  ?other :worksFor ?company .
  FILTER(ABS(?here - ?there) <= 1)
}}"""


def test_the_truck_drivers_notification_names_the_events_and_the_file_behind_it(tmp_path):
    staff = f"@prefix : <{EX}> . :ann :worksFor :acme . :bob :worksFor :acme . :cy :worksFor :zenith ."
    streams = {
        "northFleet": [(1000, ":ann :atKilometre 41 ."), (12_000, ":ann :atKilometre 41 .")],
        "southFleet": [(2000, ":cy :atKilometre 41 ."), (3000, ":bob :atKilometre 42 .")],
    }
    options = over_files(tmp_path, streams, data=(Document("staff.ttl", staff),), provenance=True)
    with Pipeline() as job:
        first, second = (event for event in run(job, TRUCKS, options) if event.window_end)

    def derivation(entries):
        ((monomial,),) = (entry.provenance for entry in entries)
        return Counter((token.source, token.graph, token.graph and token.time) for token in monomial.tokens)

    bob = {(EX + "southFleet", EX + "southFleet1", "1970-01-01T00:00:03Z"): 1, ("staff.ttl", None, None): 2}
    assert letters(rows_of(first.added)) == "acmeannbob"
    assert derivation(first.added) == {(EX + "northFleet", EX + "northFleet0", "1970-01-01T00:00:01Z"): 1, **bob}
    assert derivation(second.removed) == derivation(first.added)
    assert derivation(second.added) == {(EX + "northFleet", EX + "northFleet1", "1970-01-01T00:00:12Z"): 1, **bob}


def test_graph_binds_the_name_of_the_event(tmp_path):
    text = PREFIX + "SELECT ?g FROM STREAM :s [RANGE 1m STEP 1m] { GRAPH ?g { :b :seen ?any } }"
    with Pipeline() as job:
        run(job, text, over_files(tmp_path, {"s": TIMELINE}))
        assert letters(job.rows("q")) == "s1s2"


def test_a_file_reports_its_progress_and_its_late_events(tmp_path):
    with Pipeline() as job:
        run(job, PREFIX + SEEN, over_files(tmp_path, {"s": [*TIMELINE, (500, ":late :seen 1 .")]}))
        (letter,) = job.dead_letters()
        reports = [
            value
            for channel, key, value in job.written
            if (channel, key) == (Channel.STATUS, f"stream/{EX}s") and value
        ]
    assert "1970-01-01T00:00:00.500Z" in letter.reason
    assert f"<{EX}late>" in letter.record
    last, size = msgspec.json.decode(reports[-1], type=StreamProgress), (tmp_path / "s.trig").stat().st_size
    assert (last.bytes_read, last.bytes_total, last.events, last.ended) == (size, size, 5, True)


def test_an_event_at_the_end_of_time_is_set_aside(tmp_path):
    events = [(parse_instant("9999-12-30"), ":z :seen 1 ."), (0, ":a :seen 1 .")]
    with Pipeline() as job:
        run(job, PREFIX + "SELECT ?x FROM STREAM :s [RANGE 7d] { ?x ?p ?o }", over_files(tmp_path, {"s": events}))
        assert (letters(job.rows("q")), len(job.dead_letters())) == ("a", 1)


def test_queries_on_one_file_read_it_once_and_each_see_all_of_it(tmp_path):
    options = over_files(tmp_path, {"s": TIMELINE})
    texts = {"windows": SEEN, "events": "SELECT ?x FROM STREAM :s { ?x :seen ?any }"}
    with Pipeline(crashes=0.5) as job:
        for query, text in texts.items():
            registration = prepare(query, PREFIX + text, options, job.settings, parallelism=1, local=True).registration
            plan = replace(registration.plan, streams=(replace(registration.plan.streams[0], readers=2),))
            job.send(Add(replace(registration, plan=plan, close_at_end=True)))
            job.settle()
        job.until_closed(*texts)
        assert job.counters["stream_events"] == 4
        assert [letters(rows_of(event.added)) for event in job.events("events") if event.event] == [*"abbc"]
        assert [letters(rows) for rows in results(job.events("windows")).values()] == ["a", "ab", "b", "", "c"]


def test_a_file_that_vanishes_fails_only_its_query(tmp_path):
    with Pipeline() as job:
        job.add("lost", PREFIX + SEEN, over_files(tmp_path, {"s": TIMELINE}), close_at_end=True)
        (tmp_path / "s.trig").unlink()
        (other := tmp_path / "other").mkdir()
        run(job, PREFIX + SEEN, over_files(other, {"s": TIMELINE}))
        job.until_closed("lost")
        (error,) = (event for event in job.events("lost") if event.state == "error")
        assert "s.trig" in error.message
        assert letters(job.rows("q")) == "c"


def test_a_dump_is_replayed_at_its_rate_with_the_same_times_on_every_run(tmp_path):
    (dump := tmp_path / "dump.nt").write_text("".join(f"<{EX}{x}> <{EX}seen> _:same .\n" for x in "abcde"))
    text = PREFIX + "SELECT ?x FROM STREAM :s [RANGE 2m STEP 2m] { ?x :seen ?o . :a :seen ?o }"
    with Pipeline() as job:
        job.add("q", text, Options(stream={EX + "s": str(dump)}, rate=1 / 60), close_at_end=True)
        job.settle()
        assert job.counters["stream_triples"] == 1
        job.skipped += 150_000
        job.settle()
        assert job.counters["stream_triples"] == 3
        job.crash()
        for _ in range(2):
            job.skipped += 60_000
            job.settle()
        job.until_closed("q")
        assert {end: letters(rows) for end, rows in results(job.events("q")).items()} == {120_000: "ab", 240_000: ""}
        assert job.counters["stream_triples"] == 5


@pytest.mark.parametrize(
    ("size", "expected"), [("ITEM 2 STEP 1", ["ab", "abc", "cde"]), ("TRIPLES 3 STEP 2", ["ab", "bcd", "de"])]
)
def test_count_windows_take_events_in_the_order_of_their_times(tmp_path, size, expected):
    events = [(20, ":c :seen 1 ."), (10, ":a :seen 1 . :b :seen 1 ."), (30, ":d :seen 1 . :e :seen 1 .")]
    text = PREFIX + f"SELECT ?x FROM STREAM :s [{size}] {{ ?x :seen ?any }}"
    with Pipeline() as job:
        messages = run(job, text, over_files(tmp_path, {"s": events}, lateness="1s"))
    assert [letters(fold(messages[: event.seq])) for event in messages if event.window_end] == expected
