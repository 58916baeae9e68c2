"""Whatever is merged, each clause gets what it gets when it is sent alone."""

import random

import pytest

from sparqlwatch.operators.polling.merging import constants
from tests.operators.polling.merging.families import PREFIX, SHAPES, member, random_shape, triples
from tests.operators.polling.merging.rig import MergingRig
from tests.support.servers import Virtuoso

CLEAR = PREFIX + "DELETE { ?s ?p ?o } WHERE { ?s ?p ?o FILTER(STRSTARTS(STR(?p), 'urn:m:')) }"


def live_through_changes(server, shapes, seed, members, rounds, odd=False):
    """Gives the polls of the last round, and the clauses."""
    chance = random.Random(seed)
    server.update(CLEAR)
    server.update(f"{PREFIX} INSERT DATA {{ {triples(chance, 30, odd)} }}")
    server.update(f"{PREFIX} INSERT {{ :e1 :link _:b . :e2 :link _:b . _:b :size 2 }} WHERE {{ }}")
    with MergingRig(server.url, block_size=6) as rig:
        for _ in range(rounds):
            for shape in shapes * members:
                rig.add(member(shape, chance))
            rig.rest()
            for name in chance.sample(sorted(rig.clauses), len(rig.clauses) // 5):
                rig.remove(name)
            if chance.random() < 0.3:
                rig.crash()
            server.update(f"{PREFIX} DELETE DATA {{ {triples(chance, 12)} }}")
            server.update(f"{PREFIX} INSERT DATA {{ {triples(chance, 4, odd)} }}")
            polls = rig.round()
            rig.check()
        clauses = len(rig.clauses)
        for name in list(rig.clauses):
            rig.remove(name)
        assert not rig.backend
    return polls, clauses


@pytest.mark.parametrize("seed", range(10))
def test_random_families(oxigraph, seed):
    chance = random.Random(seed)
    live_through_changes(oxigraph, [random_shape(chance) for _ in range(8)], seed, members=2, rounds=3, odd=seed % 2)


@pytest.mark.parametrize("seed", range(4))
def test_families_whose_merged_answers_are_too_large(oxigraph, monkeypatch, seed):
    monkeypatch.setattr(constants, "MOST_ROWS", 8)
    shapes = [
        "SELECT $P { ?a :size ?b FILTER(?b >= $N && ?a != $E) }",
        "SELECT * { ?a :link ?b FILTER(?a != $E && ?b != $E) }",
        "SELECT * { $E ?b ?a FILTER(?a != $E) }",
    ]
    live_through_changes(oxigraph, shapes, seed, members=12, rounds=3, odd=seed % 2)


@pytest.mark.parametrize("store", ["oxigraph", "virtuoso", "fuseki", "wikidata"], indirect=True)
def test_each_shape_at_each_store(store):
    polls, clauses = live_through_changes(store, list(SHAPES.values()), 0, members=4, rounds=3)
    assert polls < clauses * (0.75 if isinstance(store, Virtuoso) else 0.5)


@pytest.mark.parametrize("store", ["virtuoso"], indirect=True)
@pytest.mark.parametrize("condition", ["?b = %s", "?b IN (%s)", "!(?b != %s)"])
def test_a_value_that_equals_a_constant_comes_as_it_does_alone(store, condition):
    store.update(CLEAR)
    store.update(f"{PREFIX} INSERT DATA {{ :e0 :size 1.0 . :e1 :size 1 . :e2 :size 2e0 }}")
    with MergingRig(store.url, block_size=3) as rig:
        for number in range(3):
            rig.add(f"{PREFIX} SELECT * {{ ?a :size ?b FILTER({condition % number}) }}")
        for _ in range(3):
            rig.round()
            rig.check()


@pytest.mark.parametrize("store", ["oxigraph", "virtuoso"], indirect=True)
@pytest.mark.parametrize("pattern", ["?a :name %s", "?a :name ?b FILTER(?b = %s)", "?a :name ?b FILTER(?b >= %s)"])
@pytest.mark.parametrize("language", ["", "@en"])
def test_a_string_that_the_store_lacks_hides_no_other(store, pattern, language):
    store.update(CLEAR)
    store.update(f'{PREFIX} INSERT DATA {{ :e0 :name "a" . :e1 :name "a"@en . :e2 :name "b"@en, "b" }}')
    with MergingRig(store.url) as rig:
        names = [rig.add(f"{PREFIX} SELECT ?a {{ {pattern % f'{text!r}{language}'} }}") for text in ("no", "a", "b")]
        for _ in range(3):
            polls = rig.round()
            rig.check()
        assert ">=" in pattern or rig.held[names[1]]
        assert polls == (3 if isinstance(store, Virtuoso) else 1)
