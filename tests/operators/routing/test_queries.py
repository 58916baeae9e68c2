"""The prefilter and hot keys under real windowed queries, judged by pyoxigraph on every window."""

import random

import msgspec
import pyoxigraph
import pytest

from sparqlwatch.datasets import lubm, writing
from sparqlwatch.jobs.embedded import EmbeddedJob
from sparqlwatch.jobs.prepare import prepare
from sparqlwatch.model.commands import Add
from sparqlwatch.model.events import Event
from sparqlwatch.model.join_settings import JoinSettings
from sparqlwatch.model.options import Document, Options
from sparqlwatch.model.reports import Channel
from sparqlwatch.model.settings import Settings
from sparqlwatch.model.times import parse_instant
from sparqlwatch.operators.runtime.stage import Stage
from tests.support.pipeline import Pipeline, fold

PREFIXES = f"PREFIX : <a:> PREFIX ub: <{lubm.UB}>"
SENSITIVE = Settings(join=JoinSettings(hot_key_rows=20))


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
            sent[bloom] = job.bytes_sent[Stage.JOIN]
    assert seen["on"] == seen["off"]
    assert any(added for *_, added in seen["on"])
    assert sent["off"] >= 10 * sent["on"], sent


def burst(folder, calm_after):
    """Orders of many products. From the tenth event on, most are of one product, until `calm_after`."""
    generator, triples = random.Random(0), []
    for event in range(30):
        for number in range(25):
            popular = 10 <= event < calm_after and generator.random() < 0.7
            triples.append(f"<a:order{event}-{number}> <a:of> <a:item{0 if popular else generator.randrange(40)}>")
        triples += [f"<a:item{item}> <a:price> <a:n{event}>" for item in (0, *generator.sample(range(1, 40), 4))]
    return Replay(folder, triples, 30, 5)


@pytest.mark.parametrize(
    ("rest", "bloom"), [("?item :price ?price", "off"), ("OPTIONAL { ?item :price ?price }", "on")]
)
def test_a_key_that_heats_and_cools_changes_no_event(tmp_path, rest, bloom):
    replay, pattern = burst(tmp_path, calm_after=20), f"?order :of ?item . {rest}"
    with Pipeline(SENSITIVE, parallelism=4, crashes=0.1) as job:
        events = replay.run(job, pattern, bloom=bloom)
        assert job.counters["hot_key_rows_moved"] > 0
    replay.check(events, pattern)
    with Pipeline() as job:
        assert changes(events) == changes(replay.run(job, pattern, bloom="off"))


@pytest.mark.flink
def test_a_key_turns_hot_midway_on_flink(tmp_path):
    replay, pattern = burst(tmp_path, calm_after=30), "?order :of ?item . ?item :price ?price"
    prepared = prepare("q", replay.query(pattern), replay.options(bloom="on"), SENSITIVE, parallelism=2, local=True)
    events, final = [], writing.START + 30_000
    with EmbeddedJob(SENSITIVE, parallelism=2) as job:
        job.send(Add(prepared.registration))
        while not any(event.window_end and parse_instant(event.window_end) == final for event in events[-1:]):
            if (record := job.receive(1)) and record[0] is Channel.CHANGES:
                events.append(msgspec.json.decode(record[2], type=Event))
        api = job.api
        (running,) = api.call("/jobs/overview")["jobs"]
        while not api.metric(running["jid"], "hot_keys"):
            job.receive(0.2)
        assert api.metric(running["jid"], "hot_keys") == 1
    replay.check(events, pattern)
