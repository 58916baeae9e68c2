"""Random queries over changing data, judged by pyoxigraph after every step."""

import random
from collections import Counter

import pyoxigraph as ox
import pytest

from sparqlwatch.model import terms
from sparqlwatch.model.join_settings import JoinSettings
from sparqlwatch.model.options import Document, Options
from sparqlwatch.model.settings import Settings
from tests.query.planning.generator import GRAPHS, NODES, SERVICES, SITES, Queries, World, answer, random_triple, spell
from tests.support.pipeline import Pipeline, fold

VARIANTS = {
    "one": {"bind": "off"},
    "many": {"bind": "off", "parallelism": 3},
    "many-traced": {"bind": "off", "parallelism": 2, "provenance": True},
    "bound": {"bind": "on"},
    "bound-traced": {"bind": "on", "provenance": True},
}
HOT = Settings(join=JoinSettings(hot_key_rows=2))
"""Makes most keys hot, so that an operand wrongly marked as spreadable gives a wrong result."""
ALL_NODES = [f"{node} <urn:label> 'node'" for node in NODES]
"""pyoxigraph finds no path of length zero at a term that is not in the graph, where the specification does."""


def watch(seed, text, judged, **options):
    world = World(random.Random(seed))
    with Pipeline(HOT if seed % 2 else None, endpoints=world.stores, seed=seed, crashes=0.02) as job:
        for name, variant in VARIANTS.items():
            job.add(name, text, Options(**options, **variant))
        for _ in range(4):
            job.settle()
            expected = answer(world.judge, judged)
            for name in VARIANTS:
                assert job.rows(name) == expected, (name, text)
                assert job.events(name)[0].kind == "snapshot"
            world.change()
        for name in VARIANTS:
            job.remove(name)
        job.settle()
        assert job.state() == {}


@pytest.mark.parametrize("seed", range(60))
def test_services(seed):
    text = Queries(seed).query()
    services = SERVICES | {"b": SERVICES["b"].replace("SERVICE", "SERVICE SILENT")} if seed % 5 == 0 else SERVICES
    watch(seed, spell(text, **services), spell(text, **GRAPHS))


@pytest.mark.parametrize("seed", range(100, 140))
def test_an_endpoint_answers_what_is_outside_service(seed):
    text = Queries(seed).query()
    watch(seed, spell(text, a="{ %s }", b=SERVICES["b"]), spell(text, **GRAPHS), endpoint=SITES["a"])


@pytest.mark.parametrize("seed", range(200, 300))
def test_files_with_paths_and_graphs(seed):
    text = spell(Queries(seed, paths=True).query(), a="{ %s }", b="GRAPH ?g { %s }")
    judge = World(random.Random(seed)).judge
    data = (Document("data.nq", judge.dump(format=ox.RdfFormat.N_QUADS).decode()),)
    with Pipeline(HOT, seed=seed) as job:
        job.add("one", text, Options(data=data))
        job.add("many", text, Options(data=data, parallelism=3, provenance=True))
        job.settle()
        assert job.rows("one") == job.rows("many") == answer(judge, text), text


@pytest.mark.parametrize("seed", range(300, 340))
def test_windows_with_prefilters(seed, tmp_path):
    rng = random.Random(seed)
    events = [[*ALL_NODES, *(random_triple(rng) for _ in range(5))] for _ in range(5)]
    stream = tmp_path / "stream.trig"
    stream.write_text(
        "".join(
            f"<urn:e{second}> <http://www.w3.org/ns/prov#generatedAtTime> '1970-01-01T00:00:0{second}Z'^^"
            f"<{terms.XSD}dateTime> . <urn:e{second}> {{ {' . '.join(triples)} }}\n"
            for second, triples in enumerate(events)
        )
    )
    body = spell(Queries(seed, paths=seed % 2).group(2), a="{ %s }", b="{ %s }")
    text = f"REGISTER RSTREAM <urn:out> AS SELECT * FROM STREAM <urn:s> [RANGE 3s STEP 1s] {{ {body} }}"
    with Pipeline(seed=seed) as job:
        options = Options(stream={"urn:s": str(stream)}, bloom="on", parallelism=1 + seed % 3, provenance=seed % 4 == 0)
        job.add("q", text, options, close_at_end=True)
        job.until_closed("q")
    closings = [index for index, event in enumerate(job.events("q")) if event.window_end]
    assert closings
    for index in closings:
        end, judge = int(job.events("q")[index].window_end[17:19]), ox.Store()
        judge.update(f"INSERT DATA {{ {' . '.join(t for event in events[max(0, end - 3) : end] for t in event)} }}")
        assert fold(job.events("q")[: index + 1]) == answer(judge, f"SELECT * {{ {body} }}"), (end, body)


def polynomials(events):
    """The monomials of each row, which every event replaces whole."""
    rows = {}
    for event in events:
        for entries, present in ((event.removed, False), (event.added, True)):
            for entry in entries:
                assert not entry.provenance_truncated
                row = frozenset((name, terms.from_json(value)) for name, value in entry.row.items())
                rows[row] = entry.provenance if present else []
    return rows


def evaluate(rows, without=None):
    """Set each token to 1, and those of one source to 0."""
    return +Counter(
        {
            row: sum(m.count for m in monomials if all(token.source != without for token in m.tokens))
            for row, monomials in rows.items()
        }
    )


@pytest.mark.parametrize("seed", range(400, 450))
def test_both_provenance_laws(seed):
    text = Queries(seed, monotone=True).query()
    world, judged = World(random.Random(seed)), spell(text, **GRAPHS)
    with Pipeline(endpoints=world.stores, seed=seed) as job:
        options = Options(provenance=True, parallelism=1 + seed % 3, bind="on" if seed % 2 else "off")
        job.add("q", spell(text, **SERVICES), options)
        for _ in range(3):
            world.change()
            job.skipped += 1000
            job.settle()
            rows = polynomials(job.events("q"))
            assert evaluate(rows) == answer(world.judge, judged), text
            for url in SITES.values():
                rest = ox.Store()
                rest.extend(quad for quad in world.judge if quad.graph_name != ox.NamedNode(url))
                assert evaluate(rows, without=url) == answer(rest, judged), (url, text)
