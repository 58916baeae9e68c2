import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparqlwatch.operators.polling.blank_nodes import canonical_rows
from sparqlwatch.operators.polling.summary import distance, summarise


def canonical(rows, scope="scope"):
    return sorted(canonical_rows(rows, scope), key=repr)


def nodes(rows):
    return sorted({term for row in rows for term in row if term and term.startswith("_:")})


def disguised(rows, seed):
    chance, old = random.Random(seed), nodes(rows)
    names = dict(zip(old, chance.sample([f"_:x{number}" for number in range(len(old))], len(old)), strict=True))
    return chance.sample([tuple(names.get(term, term) for term in row) for row in rows], len(rows))


def edges(pairs):
    return [(f"_:{one}", f"_:{other}") for one, other in pairs]


def fire_timer(size, start=0):
    return [(start + place, start + (place + 1) % size) for place in range(size)]


terms = st.sampled_from([*(f"_:{label}" for label in "abcdefg"), "<urn:a>", None])


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.lists(st.tuples(terms, terms, terms), max_size=10), st.integers())
def test_labels_and_order_do_not_count_and_nodes_stay_distinct(rows, seed):
    assert canonical(disguised(rows, seed)) == canonical(rows)
    relabelled = canonical_rows(rows, "scope")
    pairs = {pair for old, new in zip(rows, relabelled, strict=True) for pair in zip(old, new, strict=True)}
    assert len(pairs) == len(dict(pairs)) == len({new for _, new in pairs})


@pytest.mark.parametrize(
    "pairs",
    [
        fire_timer(12),
        [(one, other) for one in range(4) for other in range(4)],
        [("hub", leaf) for leaf in range(2000)],
        [(node // 2, node) for node in range(2, 512)],
        [(node, node + 1) for node in range(150)],
        [*fire_timer(6), *fire_timer(3, 6), *fire_timer(3, 9), *(("hub", node) for node in range(12))],
    ],
    ids=["ring", "clique", "star", "tree", "chain", "rings that refinement cannot tell apart"],
)
def test_symmetric_shapes(pairs):
    assert canonical(disguised(edges(pairs), 1)) == canonical(disguised(edges(pairs), 2))


def test_different_shapes_differ():
    assert canonical(edges(fire_timer(6))) != canonical(edges(fire_timer(3) + fire_timer(3, 3)))


def test_past_the_bound_on_effort_the_endpoints_labels_decide():
    rows = edges([(one, other) for one in range(12) for other in range(12)] + fire_timer(200, 100))
    assert canonical(rows) == canonical(rows[::-1])
    assert len(nodes(canonical(rows))) == 212


def test_a_change_leaves_other_components_alone():
    kept = [("_:a", "_:b"), ("_:b", '"x"'), ("_:c", '"y"'), ("_:d", '"y"')]
    before, after = canonical([*kept, ("_:e", '"1"')]), canonical(disguised([*kept, ("_:e", '"2"')], 1))
    assert len(set(before) & set(after)) == len(kept)


def test_scopes_share_no_node():
    assert canonical([("_:a",)], "one") != canonical([("_:a",)], "other")


@pytest.mark.parametrize(("size", "shift", "expected"), [(4, 0, 0), (4, 2, 2 / 3), (4, 4, 1), (3000, 1000, 0.5)])
def test_jaccard_distance(size, shift, expected):
    old, new = (summarise([(f'"{start + row}"',) for row in range(size)], sketch=True) for start in (0, shift))
    assert distance(old, new) == pytest.approx(expected, abs=0.2 if size > 32 else 1e-9)


def test_a_change_too_small_for_the_sketch_is_still_a_change():
    rows = [(f'"{row}"',) for row in range(3000)]
    assert distance(summarise(rows, sketch=True), summarise([*rows, rows[0]], sketch=True)) > 0
