"""The prefilter under real windowed queries, judged by pyoxigraph on every window."""

import random

import msgspec
import numpy as np
import pyoxigraph
import pytest

from sparqlwatch.datasets import lubm, writing
from sparqlwatch.model.options import Document, Options
from sparqlwatch.model.times import parse_instant
from sparqlwatch.operators.bloom.filter import Filter
from sparqlwatch.operators.matching import families
from sparqlwatch.operators.runtime.stage import Stage
from tests.support.pipeline import Pipeline, fold

PREFIXES = f"PREFIX : <a:> PREFIX ub: <{lubm.UB}>"


class Replay:
    """Events a second apart, in a window of `seconds` that slides by one."""

    def __init__(self, folder, triples, size, seconds):
        self.triples, self.size, self.seconds, self.path = triples, size, seconds, folder / "events.nq"
        writing.write(lubm.events(triples, size), self.path)

    def query(self, pattern, outside=""):
        window = f"FROM NAMED WINDOW :w ON :stream [RANGE PT{self.seconds}S STEP PT1S]"
        return f"{PREFIXES} SELECT * {window} WHERE {{ WINDOW :w {{ {pattern} }} {outside} }}"

    def options(self, **options):
        return Options(stream={"a:stream": str(self.path)}, **options)

    def run(self, job, pattern, outside="", **options):
        job.add("q", self.query(pattern, outside), self.options(**options), close_at_end=True)
        job.until_closed("q")
        job.settle()
        assert job.events("q")[-1].kind == "closed"
        return job.events("q")

    def check(self, events, pattern, static=()):
        found = 0
        for end in range(1, -(-len(self.triples) // self.size) + 1):
            store = pyoxigraph.Store()
            window = self.triples[max(0, end - self.seconds) * self.size : end * self.size]
            store.load("".join(f"{triple} .\n" for triple in (*window, *static)), pyoxigraph.RdfFormat.N_TRIPLES)
            answer = store.query(f"{PREFIXES} SELECT * {{ {pattern} }}")
            expected = [{(v.value, str(row[v])) for v in answer.variables if row[v]} for row in answer]
            closed = writing.START + 1000 * end
            last = max((e.seq for e in events if e.window_end and parse_instant(e.window_end) <= closed), default=0)
            assert sorted(map(sorted, fold(events[:last]).elements())) == sorted(map(sorted, expected)), end
            found += len(expected)
        assert found


def changes(events):
    def side(entries):
        return sorted(msgspec.json.encode(entry) for entry in entries)

    return [(event.kind, event.window_end, side(event.removed), side(event.added)) for event in events]


def people(seed):
    generator = random.Random(seed)
    objects = {"paper": ["kNN", "x", "y"], "work": ["ECP", "INRIA"], "diploma": ["PhD", "Master"]}
    predicates = generator.choices(sorted(objects), k=600)
    return [f"<a:p{generator.randrange(40)}> <a:{each}> <a:{generator.choice(objects[each])}>" for each in predicates]


@pytest.mark.parametrize("parallelism", [1, 3])
@pytest.mark.parametrize(
    "pattern",
    [
        "?s :paper :kNN ; :work :ECP ; :diploma :PhD",
        "?s :paper :kNN ; :work :ECP ; :diploma ?diploma",
        "?s :paper :kNN ; :work ?work ; :diploma ?diploma",
    ],
    ids=["one variable", "two variables", "many variables"],
)
def test_star_joins_give_the_same_events_on_and_off(tmp_path, monkeypatch, pattern, parallelism):
    monkeypatch.setattr("sparqlwatch.connectors.streams.file._BATCH_TRIPLES", 30)  # Crashes fall inside windows.
    replay, seen = Replay(tmp_path, people(parallelism), 15, 6), {}
    for bloom in ("on", "auto", "off"):
        with Pipeline(parallelism=parallelism, crashes=0.1) as job:
            seen[bloom] = replay.run(job, pattern, bloom=bloom)
            assert bool(job.counters["bloom_probes"]) == (bloom != "off")
            assert bloom != "on" or job.counters["bloom_rows_saved"] > 0
            job.remove("q")
            job.settle()
            assert not job.state()
    replay.check(seen["on"], pattern)
    assert changes(seen["on"]) == changes(seen["auto"]) == changes(seen["off"])


@pytest.mark.parametrize(
    "rest",
    [
        "OPTIONAL { ?s :work ?work }",
        "FILTER NOT EXISTS { ?s :work ?work }",
        "MINUS { ?s :work ?work }",
        "{ ?s :work ?work } UNION { ?s :diploma ?diploma }",
    ],
)
def test_the_prefilter_is_safe_beyond_inner_joins(tmp_path, rest):
    replay, pattern = Replay(tmp_path, people(7), 15, 4), f"?s :paper :kNN . {rest}"
    with Pipeline(parallelism=2, crashes=0.1) as job:
        replay.check(replay.run(job, pattern, bloom="on"), pattern)


def test_a_clause_finds_rows_that_were_held_when_the_stream_ended_and_the_job_recovered(tmp_path):
    replay, store = Replay(tmp_path, [f"<a:p{n}> <a:work> <a:w{n}>" for n in range(20)], 5, 10), pyoxigraph.Store()
    with Pipeline(endpoints={"http://a.example/": store}) as job:
        query = replay.query("?s :work ?work", "SERVICE <http://a.example/> { ?s :paper :kNN }")
        job.add("q", query, replay.options(bloom="on"))
        job.until(lambda: job.events("q"))
        job.settle()
        assert job.counters["bloom_probes"] == 20
        job.crash()
        store.update("INSERT DATA { <a:p7> <a:paper> <a:kNN> }")
        job.settle()
        assert list(job.rows("q")) == [{("s", "<a:p7>"), ("work", "<a:w7>")}]


def test_a_file_can_be_the_builder(tmp_path):
    replay, static = Replay(tmp_path, people(3), 15, 6), [f"<a:p{number}> <a:on> <a:list>" for number in range(3)]
    data = (Document("list.nt", "".join(f"{triple} .\n" for triple in static)),)
    with Pipeline(crashes=0.1) as job:
        events = replay.run(job, "?s :work ?work", "?s :on :list", bloom="on", data=data)
        assert job.counters["bloom_rows_saved"] > 100
    replay.check(events, "?s :work ?work ; :on :list", static)


@pytest.fixture(scope="module")
def university(tmp_path_factory):
    return Replay(tmp_path_factory.mktemp("lubm"), list(lubm.triples(shuffled=True)), 500, 100)


@pytest.mark.parametrize(
    "pattern",
    [
        "?x a ub:GraduateStudent ; ub:takesCourse <http://www.Department0.University0.edu/GraduateCourse0>",
        "?x a ub:Publication ; ub:publicationAuthor <http://www.Department0.University0.edu/AssistantProfessor0>",
    ],
    ids=["query 1", "query 3"],
)
def test_the_prefilter_cuts_the_shuffle_of_lubm_ten_times(university, pattern):
    sent, seen = {}, {}
    for bloom in ("on", "off"):
        with Pipeline() as job:
            seen[bloom] = changes(university.run(job, pattern, bloom=bloom))
            sent[bloom] = job.bytes_sent[Stage.JOIN] + job.counters["bloom_filter_bytes"]
    assert seen["on"] == seen["off"]
    assert any(added for *_, added in seen["on"])
    assert sent["off"] >= 10 * sent["on"], sent


def saves_and_is_right(replay, pattern):
    with Pipeline() as job:
        replay.check(replay.run(job, pattern, bloom="on"), pattern)
        assert job.counters["bloom_rows_saved"] > 0 < job.counters["bloom_bytes_saved"]


@pytest.mark.parametrize("verdict", [True, False], ids=["accepts everything", "rejects everything"])
def test_the_filter_alone_decides_what_is_held(tmp_path, monkeypatch, verdict):
    triples = [f"<a:p{n}> <a:work> <a:w{n}>" if n % 50 else f"<a:p{n - 1}> <a:paper> <a:kNN>" for n in range(1, 300)]
    replay, pattern = Replay(tmp_path, triples, 30, 4), "?s :paper :kNN ; :work ?work"
    saves_and_is_right(replay, pattern)
    monkeypatch.setattr(Filter, "accepts", lambda _, keys: np.full(len(keys), verdict))
    with pytest.raises(AssertionError):
        saves_and_is_right(replay, pattern)


@pytest.mark.parametrize(("every", "stays_on"), [(50, True), (2, False)])
def test_auto_keeps_only_a_filter_with_few_keys(tmp_path, monkeypatch, every, stays_on):
    monkeypatch.setattr("sparqlwatch.connectors.streams.file._BATCH_TRIPLES", 100)
    monkeypatch.setattr(families, "FIRST_CREDIT", 1000)
    triples = [f"<a:p{n}> <a:work> <a:w>" if n % every else f"<a:p{n // 2}> <a:paper> <a:kNN>" for n in range(600)]
    replay, pattern = Replay(tmp_path, triples, 50, 8), "?s :paper :kNN ; :work ?work"
    with Pipeline(parallelism=2) as job:
        replay.check(replay.run(job, pattern), pattern)
        assert job.counters["bloom_turned_off"] == (not stays_on)
        assert (job.counters["bloom_rows_saved"] > 500) == stays_on
