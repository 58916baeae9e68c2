import random

import pytest

from sparqlwatch.model.nodes import Scan
from sparqlwatch.model.plan import Output, Plan, Prefilter
from sparqlwatch.model.rows import consolidate, merge, negate
from sparqlwatch.operators.bloom import Prefilters, prefilters
from sparqlwatch.operators.bloom.generations import Generations
from tests.operators.routing.rig import context, random_step, recovered

SIMPLE = (Prefilter("builder", (0,), "prober", (0,)),)
TANGLED = (
    Prefilter("a", (0,), "b", (0,)),
    Prefilter("a", (0,), "c", (0,)),
    Prefilter("b", (1,), "c", (1,)),
    Prefilter("b", (0,), "a", (0,)),
    Prefilter("c", (0, 1), "d", (1, 0)),
)


def plan(filters, bloom="on"):
    parts = {"inputs": (), "operands": (), "subplans": (), "output": Output(Scan(""), 0)}
    return Plan(id="p", family="p", prefilters=filters, bloom=bloom, **parts)


def rows(*keys):
    return [((f"<k:{key}>", '"value"'), 1) for key in keys]


def needed(tables, name):
    """The rows that every builder has a match for."""
    kept = tables[name]
    for each in (each for each in TANGLED if each.prober == name):
        keys = {tuple(row[column] for column in each.builder_columns) for row in tables[each.builder]}
        kept = {row: n for row, n in kept.items() if tuple(row[column] for column in each.prober_columns) in keys}
    return kept


@pytest.mark.parametrize("bloom", ["on", "auto"])
@pytest.mark.parametrize("seed", range(5))
def test_every_row_that_can_match_has_been_passed_on_after_each_step(monkeypatch, seed, bloom):
    monkeypatch.setattr(prefilters, "_FIRST_CREDIT", 1000)
    generator, rig = random.Random(seed), context(bloom_generations=1 + seed, bloom_error_rate=0.3)
    filters, keys = Prefilters(rig, plan(TANGLED, bloom)), [None, *(f"<k:{n}>" for n in range(4 + 12 * seed))]
    tables, passed = ({name: {} for name in "abcd"} for _ in range(2))
    for _ in range(200):
        if generator.random() < 0.05:
            filters = Prefilters(recovered(rig), plan(TANGLED, bloom))
            given = {}, {name: list(tables[name].items()) for name in filters.probed()}
        else:
            given = random_step(generator, tables, lambda _: (*generator.choices(keys, k=2),))
        changes, loads = filters.apply(*given)
        for name, change in changes.items():
            merge(passed[name], change)
        passed.update({name: consolidate(load) for name, load in loads.items()})
        for name, table in tables.items():
            assert needed(tables, name).items() <= passed[name].items()
            assert all(0 < weight <= table.get(row, 0) for row, weight in passed[name].items())
    assert rig.counters["bloom_turned_off" if bloom == "auto" else "bloom_rows_saved"] > 0
    filters.clear()
    assert not rig.backend


def test_a_held_row_is_released_by_its_match_or_cancelled_in_silence():
    rig = context()
    filters = Prefilters(rig, plan(SIMPLE))
    assert filters.apply({"prober": rows(1, 2)}, {}) == ({}, {})
    assert filters.apply({"builder": rows(1)}, {}) == ({"builder": rows(1), "prober": rows(1)}, {})
    leaving = {"builder": negate(rows(1)), "prober": negate(rows(1, 2))}
    assert filters.apply(leaving, {}) == ({"builder": negate(rows(1)), "prober": negate(rows(1))}, {})
    assert rig.counters["bloom_rows_saved"] == 2
    assert rig.counters["bloom_bytes_saved"] > 2 * len('<k:2>"value"')
    assert not rig.backend


def test_false_positives_are_counted():
    rig = context(bloom_error_rate=0.5, bloom_generations=1)
    changes, _ = Prefilters(rig, plan(SIMPLE)).apply({"builder": rows(*range(100)), "prober": rows(*range(10_100))}, {})
    assert rig.counters["bloom_probes"] == 10_100
    assert 0 < rig.counters["bloom_false_positives"] == len(changes["prober"]) - 100
    assert rig.gauges["bloom_false_positive_ppm"] == 100 * rig.counters["bloom_false_positives"]


@pytest.mark.parametrize("count", [1, 4, 16])
def test_generations_expire_with_the_window(count):
    generations, slides = Generations(count, 0.01), [[f"{slide}/{n}" for n in range(10)] for slide in range(300)]
    for number, keys in enumerate(slides):
        if number >= 50:
            generations.remove(slides[number - 50])
        generations.add(keys)
        assert len(generations) <= count + 1
    assert len(generations) >= count
    assert len(generations.select(key for keys in slides[-50:] for key in keys)) == 500
    assert len(generations.select(key for keys in slides[:150] for key in keys)) <= 15


@pytest.mark.parametrize(("every", "stays_on"), [(100, True), (1, False)])
def test_auto_keeps_only_a_selective_filter(every, stays_on):
    rig, passed = context(), {}
    filters = Prefilters(rig, plan(SIMPLE, "auto"))
    for start in range(0, 20_000, 200):
        step = {"builder": rows(*range(start, start + 200, every)), "prober": rows(*range(start, start + 200))}
        step["prober"] += rows(f"unmatched {start}")
        merge(passed, filters.apply(step, {})[0]["prober"])
    assert len(passed) < 400 if stays_on else len(passed) == 20_100
    changes, _ = Prefilters(recovered(rig), plan(SIMPLE, "auto")).apply({"prober": rows("late")}, {})
    assert bool(changes) != stays_on
    assert stays_on or rig.store.tables() == ["bloom-off"]
