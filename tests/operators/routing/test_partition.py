import random
from collections import Counter, defaultdict

import pytest

from sparqlwatch.benchmarks.skew import measure
from sparqlwatch.model.plan import Operand
from sparqlwatch.model.rows import consolidate, merge
from sparqlwatch.operators.routing.partition import Partitioner
from tests.operators.routing.rig import context, random_step, recovered

OPERANDS = {
    "a": Operand("a", "a", key=0, position=0, spreadable=True),
    "b": Operand("b", "b", key=0, position=1, spreadable=True),
    "other b": Operand("other b", "other b", key=0, position=1, spreadable=True),
    "optional": Operand("optional", "optional", key=0, position=2),
    "copied": Operand("copied", "copied", position=3),
}


def results(tables):
    """Two plans of one family: `a` joined with a `b`, and then OPTIONAL."""
    by_key = {name: defaultdict(list) for name in OPERANDS}
    for name, rows in tables.items():
        for row, weight in rows.items():
            assert weight > 0
            by_key[name][row[0]].append((row, weight))
    return Counter(
        {
            (plan, left, right, extra): x * y * z
            for plan in ("b", "other b")
            for key, rows in by_key["a"].items()
            for left, x in rows
            for right, y in by_key[plan][key]
            for extra, z in by_key["optional"][key] or [(None, 1)]
        }
    )


def deliver(buckets, shares, loaded):
    for tables, (changes, loads) in zip(buckets, shares, strict=True):
        assert loads.keys() == loaded.keys()
        for name, rows in changes.items():
            merge(tables.setdefault(name, {}), rows)
        tables.update({name: consolidate(rows) for name, rows in loads.items()})


def rows_of(key, count, weight=1):
    return [((key, f"<v:{number}>"), weight) for number in range(count)]


@pytest.mark.parametrize("seed", range(6))
def test_the_buckets_results_add_up_while_keys_heat_and_cool(seed):
    generator, rig, count = random.Random(seed), context(hot_key_rows=4), 2 + seed
    partitioner, tables, buckets = Partitioner(rig, count), {name: {} for name in OPERANDS}, [{} for _ in range(count)]
    keys, hot = [None, *(f"<k:{number}>" for number in range(15))], set()
    for step in range(80):
        if step % 8 == 0:
            favourite = (generator.choice(sorted(OPERANDS)), generator.choice(keys[:3]))

        def new_row(name, favourite=favourite):
            key = favourite[1] if name == favourite[0] else generator.choice(keys)
            return key, f"<v:{generator.randrange(30)}>"

        if generator.random() < 0.2:
            partitioner = Partitioner(recovered(rig), count)
        changes, loads = random_step(generator, tables, new_row)
        deliver(buckets, partitioner.split(OPERANDS, changes, loads), loads)
        assert sum(map(results, buckets), Counter()) == results(tables)
        assert all(bucket.get("copied", {}) == tables["copied"] for bucket in buckets)
        hot.add(rig.gauges.get("hot_keys", 0))
    assert len(hot) > 2 and rig.counters["hot_key_rows_moved"]
    drop = {name: [] for name in OPERANDS}
    deliver(buckets, partitioner.split({}, {}, drop), drop)
    assert not rig.backend and rig.gauges["hot_keys"] == 0
    assert not any(rows for bucket in buckets for rows in bucket.values())


def test_a_key_heats_at_the_threshold_and_cools_at_half_of_it():
    rig, buckets = context(), [{} for _ in range(4)]
    partitioner = Partitioner(rig, 4)

    def holders(changes):
        deliver(buckets, partitioner.split(OPERANDS, changes, {}), {})
        return [sum(bool(bucket.get(name)) for bucket in buckets) for name in ("a", "optional")]

    rows, removals = rows_of("<k:1>", 100), rows_of("<k:1>", 100, -1)
    assert holders({"optional": rows[:1]}) == [0, 1]
    assert holders({"a": rows[:99]}) == [1, 1]
    assert holders({"a": rows[99:]}) == [4, 4]
    assert holders({"a": removals[:50]}) == [4, 4]
    assert holders({"a": removals[50:51]}) == [1, 1]


@pytest.mark.parametrize(
    "changes",
    [
        {"a": rows_of("<k:1>", 100) + [((f"<u:{number}>", None), 1) for number in range(5000)]},
        {"a": rows_of("<k:1>", 100), "optional": rows_of("<k:1>", 500)},
    ],
    ids=["small beside a bucket's load", "heavier where it would be copied"],
)
def test_keys_that_are_not_spread(changes):
    shares = Partitioner(context(), 4).split(OPERANDS, changes, {})
    assert sum(any(row[0] == "<k:1>" for row, _ in share["a"]) for share, _ in shares if "a" in share) == 1


@pytest.mark.parametrize(("buckets", "spreadable"), [(1, True), (4, False)])
def test_no_state_where_nothing_can_be_spread(buckets, spreadable):
    rig, rows = context(), rows_of("<k:1>", 500)
    shares = Partitioner(rig, buckets, spreadable).split(OPERANDS, {"optional": rows}, {})
    assert [changes for changes, _ in shares if changes] == [{"optional": rows}]
    assert not rig.backend


def test_a_zipf_join_is_balanced_on_32_buckets():
    plain, spread = measure(rows=50_000, keys=5000)
    assert plain.top_key_share == pytest.approx(0.2, abs=0.01)
    assert plain.deviation > 1
    assert spread.deviation <= 0.2
    assert sum(spread.loads) < 1.25 * sum(plain.loads)
