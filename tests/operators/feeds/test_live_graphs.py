"""Queries over a graph that a feed adds to and deletes from."""

import random
from collections import Counter

import pyoxigraph as ox
import pytest
from msgspec.structs import replace

from sparqlwatch.cli.local import finite
from sparqlwatch.jobs.prepare import prepare
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.options import Document, Options
from sparqlwatch.model.settings import Settings
from sparqlwatch.model.stream_settings import StreamSettings
from tests.connectors.changes.test_formats import wikibase
from tests.support.feeds import MemoryFeed
from tests.support.oracle import answer
from tests.support.pipeline import Pipeline, fold
from tests.support.streams import EX, PREFIX, letters, results
from tests.support.topics import MemoryTopic

QUERIES = [
    "SELECT * { ?s :p ?o }",
    "SELECT * { ?s ?p ?s }",
    "SELECT * { :a ?p ?o }",
    "SELECT * { ?s :p ?x . ?x :q ?o }",
    "SELECT * { ?s :p ?x OPTIONAL { ?x :q ?o } }",
    "SELECT ?s { ?s :p ?x FILTER NOT EXISTS { ?x :q :b } }",
    "SELECT ?s (COUNT(*) AS ?n) { ?s ?p ?o } GROUP BY ?s",
    "SELECT * { :a :p+ ?o }",
    "SELECT * { ?s :p/:q* ?o }",
    "SELECT * { GRAPH ?g { ?s :p ?o } ?o :q ?z }",
    "SELECT * { GRAPH :g { ?s ?p :b } }",
    "SELECT * FROM :g FROM :h { ?s :q ?o }",
    "SELECT * FROM NAMED :g { GRAPH ?g { ?s :p ?o } }",
    "SELECT * FROM NAMED :g { { ?s :p ?o } UNION { GRAPH :h { ?s :p ?o } } UNION { GRAPH :g { ?s :q ?o } } }",
    "SELECT DISTINCT ?o { ?s :p ?o } ORDER BY ?o LIMIT 2",
]
FEED = Options(changes=MemoryFeed.location)
SEEN = PREFIX + "SELECT ?x { ?x :p ?any }"


@pytest.fixture
def feed(monkeypatch):
    return MemoryFeed(monkeypatch)


def seen(*names, mark="A"):
    return "".join(f"{mark} <{EX}{name}> <{EX}p> <{EX}it> .\n" for name in names)


def random_quad(chance):
    terms = [chance.choice("abcd"), chance.choice("pq"), chance.choice("abcd"), chance.choice(["", "", "g", "h"])]
    return " ".join(f"<{EX}{term}>" for term in terms if term)


def as_update(mark, quad):
    s, p, o, *graph = quad.split()
    return (
        f"{'INSERT' if mark == 'A' else 'DELETE'} DATA {{ {f'GRAPH {graph[0]} {{ {s} {p} {o} }}' if graph else quad} }}"
    )


def expected(store, query):
    """pyoxigraph counts a triple once for each graph of FROM that has it."""
    rows = answer(store, PREFIX + query)
    return Counter(rows.keys()) if "FROM :g FROM :h" in query else rows


@pytest.mark.parametrize("seed", range(12))
def test_random_patches_agree_with_pyoxigraph_after_every_transaction(feed, seed):
    chance, store = random.Random(seed), ox.Store()
    content = "".join(f"{random_quad(chance)} .\n" for _ in range(8))
    store.load(content, ox.RdfFormat.N_QUADS)
    options = replace(FEED, data=(Document("start.nq", content),), provenance=seed % 3 == 0)
    waiting, running = chance.sample(range(len(QUERIES)), len(QUERIES)), set()
    with Pipeline(parallelism=1 + seed % 3, seed=seed, crashes=0.1 * (seed % 2)) as job:
        for step in range(30):
            if waiting and (step < 6 or chance.random() < 0.4):
                running.add(number := waiting.pop())
                job.add(str(number), PREFIX + QUERIES[number], options)
            if len(running) > 3 and chance.random() < 0.15:
                running.remove(number := chance.choice(sorted(running)))
                job.remove(str(number))
            feed.catch_up(job)
            before = {number: len(job.events(str(number))) for number in running}
            edits = [(chance.choice("AD"), random_quad(chance)) for _ in range(chance.randrange(1, 8))]
            request, kind = " ; ".join(as_update(*edit) for edit in edits), chance.choice(["TC", "TC", "TA", "update"])
            if kind == "update":
                feed.send(job, request)
            else:
                lines, cut = (
                    ["TX .", *(f"{mark} {quad} ." for mark, quad in edits), f"{kind} ."],
                    chance.randrange(1, 3),
                )
                feed.send(job, "\n".join(lines[:cut]))
                assert before == {number: len(job.events(str(number))) for number in running}
                feed.send(job, "\n".join(lines[cut:]))
            if kind != "TA":
                store.update(request)
            for number in running:
                assert job.rows(str(number)) == expected(store, QUERIES[number]), QUERIES[number]
                assert len(job.events(str(number))) - before[number] <= (kind != "TA")
        for number in running:
            job.remove(str(number))
        job.settle()
        assert not job.state() and not job.dead_letters()


def test_each_transaction_of_one_batch_is_an_event_of_its_own_and_no_change_is_none(feed):
    with Pipeline() as job:
        job.add("q", SEEN, replace(FEED, provenance=True))
        feed.send(
            job, seen("a"), seen("b", "a"), seen("c", mark="D"), seen("a", mark="D") + seen("a"), seen("b", mark="D")
        )
        events = job.events("q")
        assert [letters(fold(events[: n + 1])) for n in range(len(events))] == ["", "a", "ab", "a"]
        [token] = events[1].added[0].provenance[0].tokens
        assert token.source == MemoryFeed.location


def test_queries_share_the_graph_and_one_that_comes_later_sees_all_of_it(feed):
    with Pipeline() as job:
        job.add("first", PREFIX + "SELECT * { ?s :other ?o }", FEED)
        feed.send(job, seen("a", "b"))
        job.add("later", SEEN, FEED)
        job.settle()
        assert [(event.kind, len(event.added)) for event in job.events("later")] == [("snapshot", 2)]
        assert job.counters["feed_transactions"] == 1


def test_a_transaction_with_a_flaw_is_set_aside_whole_and_the_query_is_told(feed):
    with Pipeline(crashes=0.3) as job:
        job.add("q", SEEN, FEED)
        feed.send(job, f"TX .\n{seen('a')}A nonsense .\n")
        feed.send(job, f"{seen('b')}TC .\nTX .\n{seen('c')}TX .\n{seen('d')}TC .")
        assert letters(job.rows("q")) == "d"
        flawed, unfinished = job.dead_letters()
        assert "feed, line 3" in flawed.reason and flawed.record == "A nonsense .\n" + seen("a", "b")
        assert "began before it had ended" in unfinished.reason and unfinished.record == seen("c")
        assert "the graph may lack changes" in job.events("q")[-1].message


def test_partitions_have_transactions_of_their_own(feed):
    with Pipeline() as job:
        job.add("q", SEEN, FEED)
        feed.send(job, f"TX .\n{seen('a')}", partition=0)
        feed.send(job, f"TX .\n{seen('b')}TC .", partition=1)
        assert letters(job.rows("q")) == "b"
        feed.send(job, "TC .", partition=0)
        assert letters(job.rows("q")) == "ab"


def test_an_outage_is_stale_until_the_feed_is_back(feed):
    with Pipeline() as job:
        job.add("q", SEEN, FEED)
        feed.catch_up(job)
        feed.outage = "it is away"
        feed.catch_up(job)
        job.add("later", PREFIX + "SELECT * { ?s :q ?o }", FEED)
        job.settle()
        feed.outage = None
        feed.catch_up(job)
        for query in ("q", "later"):
            assert [(e.state, e.source) for e in job.events(query) if e.state] == [
                ("stale", feed.location),
                ("live", feed.location),
            ]


def test_a_graph_past_its_limit_stops_its_queries_and_frees_its_state(feed):
    with Pipeline(Settings(streams=StreamSettings(graph_triples=2))) as job:
        job.add("q", SEEN, FEED)
        feed.send(job, seen("a", "b"), seen("c"))
        assert letters(job.rows("q")) == "ab" and "streams.graph_triples" in job.events("q")[-1].message
        assert not any(stage == "feed" for stage, _ in job.state())


WD = "http://www.wikidata.org/entity/"


def entity(name, label):
    statement, article = f"<{WD}statement/{name}-1f>", f"<https://en.wikipedia.org/wiki/{name}>"
    return (
        f'<{WD}{name}> :label "{label}" ; :claim {statement} . {statement} :value <{WD}Q1> .'
        f' {article} <http://schema.org/about> <{WD}{name}> ; :name "{label}" .'
    )


def test_wikibase_deletes_and_reconciles_what_an_entity_owns_also_in_the_starting_content(feed):
    def graph(*texts):
        store = ox.Store()
        store.load("@prefix : <x:> . " + " ".join(texts), ox.RdfFormat.TURTLE)
        return answer(store, "SELECT * { ?s ?p ?o }")

    start = Document("dump.ttl", f"@prefix : <x:> . {entity('Q1', 'one')} {entity('Q12', 'twelve')}")
    with Pipeline(crashes=0.2) as job:
        job.add("q", "SELECT * { ?s ?p ?o }", replace(FEED, data=(start,)))
        feed.send(job, wikibase("delete"))
        assert job.rows("q") == graph(entity("Q12", "twelve"))
        feed.send(job, wikibase("import", rdf_added_data=entity("Q1", "one") + f"<{WD}Q1> :old 1 ."))
        count = len(job.events("q"))
        feed.send(job, wikibase("reconcile", sequence=0, sequence_length=2, rdf_added_data=entity("Q1", "uno")))
        assert len(job.events("q")) == count
        feed.send(job, wikibase("reconcile", sequence=1, sequence_length=2, rdf_linked_shared_data=":ref :says 1 ."))
        assert len(job.events("q")) == count + 1
        assert job.rows("q") == graph(entity("Q12", "twelve"), entity("Q1", "uno"), ":ref :says 1 .")


def test_a_wikibase_event_that_lacks_a_part_changes_nothing(feed):
    def part(number, count, name):
        return wikibase("diff", sequence=number, sequence_length=count, rdf_added_data=f"<{EX}{name}> <{EX}p> 1 .")

    with Pipeline() as job:
        job.add("q", SEEN, FEED)
        feed.send(job, part(1, 2, "a"), part(0, 3, "b"), part(2, 3, "c"), part(0, 2, "d"), part(0, 1, "e"))
        assert letters(job.rows("q")) == "e" and len(job.dead_letters()) == 4


def test_the_feed_knows_the_blank_nodes_of_the_starting_content(feed):
    with Pipeline() as job:
        job.add("q", SEEN, replace(FEED, data=(Document("start.ttl", f"_:one <{EX}p> 1 . _:two <{EX}p> <x:o> ."),)))
        feed.send(job, f"D _:two <{EX}p> <x:o> .")
        assert [(len(event.removed), len(event.added)) for event in job.events("q")] == [(0, 2), (1, 0)]


def run_files(job, queries, options):
    plans = [
        prepare(name, text, options, job.settings, parallelism=job.parallelism, local=True)
        for name, text in queries.items()
    ]
    for add in finite([each.registration for each in plans]):
        job.send(add)


@pytest.mark.parametrize("seed", range(5))
def test_over_a_file_every_query_starts_with_the_starting_content_and_closes(tmp_path, seed):
    (path := tmp_path / "LOG.RDFP").write_text(
        "".join(f"TX .\n{seen(name)}TC .\n" for name in "bc") + f"TX .\n{seen('d')}"
    )
    options = Options(changes=str(path), data=(Document("start.nt", seen("a")[2:]),))
    with Pipeline(seed=seed, crashes=0.1) as job:
        run_files(job, {"q": SEEN, "same": SEEN, "other": PREFIX + "SELECT ?x { ?x ?p :it }"}, options)
        job.until_closed("q", "same", "other")
        for query in ("q", "same", "other"):
            events = job.events(query)
            assert [letters(fold(events[: n + 1])) for n, e in enumerate(events) if e.added] == ["a", "ab", "abc"]
            assert events[-1].kind == "closed"
        assert "the feed ended before it did" in job.dead_letters()[0].reason


def test_a_federated_query_has_its_first_result_before_the_graph_moves_on(feed):
    store, url = ox.Store(), "http://a.example/sparql"
    store.update(PREFIX + "INSERT DATA { :a :name 1 . :b :name 2 }")
    with Pipeline(endpoints={url: store}, crashes=0.1) as job:
        deliver, held = job._endpoints.deliver, []
        job._endpoints.deliver = lambda *message: held.append(message)
        job.add(
            "q", PREFIX + f"SELECT ?x {{ ?x :p ?any SERVICE <{url}> {{ ?x :name ?n }} }}", replace(FEED, bind="off")
        )
        feed.send(job, seen("a"), seen("b"), seen("a", mark="D"))
        assert not job.events("q")
        deliver(*held[0])
        job.settle()
        events = job.events("q")
        assert [letters(fold(events[: n + 1])) for n in range(len(events))] == ["", "a", "ab", "b"]


def test_a_bind_join_follows_the_graph(feed):
    store, url = ox.Store(), "http://a.example/sparql"
    store.update(PREFIX + "INSERT DATA { :a :name 1 . :b :name 2 }")
    with Pipeline(endpoints={url: store}) as job:
        plan = job.add(
            "q", PREFIX + f"SELECT ?x {{ ?x :p :it SERVICE <{url}> {{ ?x :name ?n }} }}", replace(FEED, bind="on")
        ).plan
        feed.send(job, seen("a", "c"))
        assert plan.dependencies and letters(job.rows("q")) == "a"
        feed.send(job, seen("a", mark="D") + seen("b"))
        assert letters(job.rows("q")) == "b"


def test_a_window_is_joined_with_the_graph_as_it_is(feed, monkeypatch):
    topic = MemoryTopic(monkeypatch)
    query = "SELECT ?x FROM NAMED WINDOW :w ON :s [RANGE PT1S] { WINDOW :w { ?x :at ?any } ?x :p :it }"
    with Pipeline() as job:
        job.add("q", PREFIX + query, topic.options(changes=feed.location))
        feed.send(job, seen("a"))
        topic.publish(job, [(0, 0, ":a :at 1 . :b :at 1 ."), (0, 1000, ":a :at 2 . :b :at 2 .")])
        assert letters(job.rows("q")) == "a"
        feed.send(job, seen("b") + seen("a", mark="D"))
        topic.publish(job, [(0, 2000, ":c :at 1 .")])
        assert letters(job.rows("q")) == "b" and min(results(job.events("q"))) == 1000


def test_many_rows_reach_a_query_that_comes_later(feed):
    with Pipeline(parallelism=2) as job:
        job.add("q", PREFIX + "SELECT (COUNT(*) AS ?n) { ?x :p :it }", FEED)
        feed.send(job, seen(*range(5000)))
        job.crash()
        job.add("later", PREFIX + "SELECT ?x { ?x :p ?any . ?x ?p :it }", FEED)
        job.settle()
        assert len(job.rows("later")) == 5000


@pytest.mark.parametrize(
    ("query", "changes", "local", "cause"),
    [
        ("SELECT * FROM STREAM <x:s> { ?s ?p ?o }", "kafka:log", False, "cannot be used with a subscription"),
        (SEEN, "missing.rdfp", True, "missing.rdfp: there is no such file for --changes"),
        (SEEN, __file__, False, "the service reads no files"),
        (SEEN, "pipe:/dev/zero", False, "the service reads no files"),
        (SEEN, "kafka:sparqlwatch.commands", False, "is internal"),
        (SEEN, "mqtt://127.0.0.1/a/#/b", False, "is no MQTT topic"),
        (SEEN, "mqtt://me:secret@127.0.0.1/a", False, "may not hold a user or password"),
    ],
)
def test_what_cannot_work_is_refused(query, changes, local, cause):
    with pytest.raises(UserError, match=cause):
        prepare("q", query, Options(changes=changes), Settings(), parallelism=1, local=local)


def test_a_feed_that_no_pattern_reads_is_a_warning():
    prepared = prepare(
        "q", "SELECT * { SERVICE <http://a.example/> { ?s ?p ?o } }", FEED, Settings(), parallelism=1, local=False
    )
    assert prepared.registration.plan.feed is None and "--changes is not used" in prepared.warnings[0]
