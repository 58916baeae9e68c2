"""Random trees and changes, judged by recomputation after every step."""

import gc
import random
from collections import Counter

import pytest

from sparqlwatch.model import nodes as n
from sparqlwatch.model.rows import consolidate, merge, negate
from sparqlwatch.model.settings import Limits
from sparqlwatch.operators.circuit import Circuit, packed_table
from tests.operators.circuit.naive import TABLES, expected, number, random_change, random_node, random_row
from tests.operators.circuit.probes import count_operators, evaluate, pack_everything


class Judged:
    def __init__(self, names=TABLES):
        self.circuit = Circuit(Limits())
        self.tables = {name: Counter() for name in names}
        self.roots = {}

    def add(self, name, node):
        self.roots[name] = node, consolidate(self.circuit.add(name, node))

    def remove(self, name):
        self.circuit.remove(name)
        del self.roots[name]

    def push(self, changes):
        results, failures = self.circuit.push(changes)
        assert not failures
        assert all(change and all(change.values()) for change in results.values())
        for name, (node, rows) in self.roots.items():
            merge(rows, results.get(name, {}).items())
            assert rows == expected(node, self.tables) == self.circuit.contents(name), node

    def empty(self):
        changes = {name: negate((+table).items()) for name, table in self.tables.items()}
        for table in self.tables.values():
            table.clear()
        self.push(changes)


def terms_held(start):
    """The terms that can be reached from an object through containers and operators, but not through plans."""
    found, seen, stack = set(), set(), [start]
    while stack:
        item = stack.pop()
        if isinstance(item, str):
            found |= {item} if item.startswith('"') else set()
        elif id(item) not in seen and not callable(item) and type(item).__module__ != n.__name__:
            seen.add(id(item))
            stack += [*item, *item.values()] if isinstance(item, dict) else gc.get_referents(item)
    return found


@pytest.fixture(params=["objects", "packed"])
def layout(request, monkeypatch):
    if request.param == "packed":
        pack_everything(monkeypatch)


@pytest.mark.parametrize("seed", range(30))
def test_random_trees_follow_random_changes(seed, layout):
    rng = random.Random(seed)
    judged = Judged()
    for turn in range(25):
        if turn == 20 and seed % 2:
            judged.circuit.unpack()
        while len(judged.roots) < 8:
            judged.add(f"q{rng.randrange(12)}", random_node(rng, rng.randint(1, 3)))
        names = rng.sample(TABLES, rng.randint(1, 3))
        judged.push({name: random_change(rng, judged.tables[name], lambda: random_row(rng)) for name in names})
        if rng.random() < 0.3:
            judged.remove(rng.choice(list(judged.roots)))
    tables = {name: list(table.items()) for name, table in judged.tables.items()}
    for node, rows in judged.roots.values():
        assert evaluate(node, tables, Limits()) == rows
    judged.empty()
    for name in list(judged.roots):
        judged.remove(name)
    assert count_operators(judged.circuit) == 0
    assert not terms_held(judged.circuit)


@pytest.mark.parametrize("seed", range(10))
def test_retracting_every_row_leaves_no_term_in_a_standing_circuit(seed):
    rng = random.Random(seed)
    judged = Judged()
    while len(judged.roots) < 15:
        node = random_node(rng, 2)
        if "Values" not in repr(node):
            judged.add(f"q{len(judged.roots)}", node)
    data = {number(100 + value) for value in range(4)}

    def new_row():
        return tuple(rng.choice([None, *sorted(data)]) for _ in range(3))

    for _ in range(10):
        judged.push({name: random_change(rng, judged.tables[name], new_row) for name in TABLES})
    assert terms_held(judged.circuit) & data
    judged.empty()
    assert not terms_held(judged.circuit) & data


@pytest.mark.parametrize("seed", range(10))
def test_many_joins_on_shared_tables_miss_no_change(seed, layout):
    rng = random.Random(seed)
    smalls = [f"s{index}" for index in range(8)]
    judged = Judged(["big", *smalls])
    for _ in range(50):
        sides = [n.Scan(rng.choice(smalls)), n.Scan("big")]
        rng.shuffle(sides)
        on = n.On(((0, 0),), rng.choice(((), (), ((1, 1),))), (2,))
        judged.add(f"q{rng.randrange(14)}", rng.choice((n.Join, n.Join, n.LeftJoin, n.Minus, n.Exists))(*sides, on))
        if rng.random() < 0.3:
            judged.remove(rng.choice(list(judged.roots)))
        names = rng.sample(["big", "big", "big", *smalls], 3)
        judged.push(
            {
                name: random_change(rng, judged.tables[name], lambda: random_row(rng), 10 if name == "big" else 2)
                for name in dict.fromkeys(names)
            }
        )


def test_a_large_join_holds_few_of_its_rows_as_objects_until_it_is_unpacked():
    circuit, size = Circuit(Limits()), packed_table.LEAST_ROWS
    circuit.push({name: [((number(key), f'"{name}{key}"'), 1) for key in range(size)] for name in "ab"})
    rows = circuit.add("q", n.Project(n.Join(n.Scan("a"), n.Scan("b"), n.On(((0, 0),), carry=(1,))), (2, 1)))
    assert set(rows) == {((f'"b{key}"', f'"a{key}"'), 1) for key in range(size)}
    assert circuit.push({"a": [((number(7), '"a7"'), -1)]}) == ({"q": {('"b7"', '"a7"'): -1}}, {})
    assert len(terms_held(circuit)) < size / 4
    circuit.unpack()
    assert len(terms_held(circuit)) == 3 * size - 1


@pytest.mark.parametrize(("offset", "limit"), [(0, 60), (25, 60), (60, None), (0, 10**30)])
def test_a_long_slice_follows_small_changes(offset, limit):
    rng = random.Random(offset)
    judged = Judged()
    judged.add("q", n.Slice(n.Scan("a"), (n.SortKey(0, descending=True),), offset, limit))
    for _ in range(200):
        judged.push({"a": random_change(rng, judged.tables["a"], lambda: random_row(rng, 2, 20), size=170)})


@pytest.mark.parametrize("start", [None, number(0)])
def test_a_closure_follows_a_sparse_graph(start):
    rng = random.Random(1)
    judged = Judged()
    judged.add("q", n.Closure(n.Scan("a"), start=start))
    for _ in range(200):
        judged.push({"a": random_change(rng, judged.tables["a"], lambda: random_row(rng, 2, 10), size=35)})


def test_equal_values_tie_so_that_the_next_sort_key_decides():
    one, also_one = number(1), number("01")
    node = n.Slice(n.Values(((also_one, number(9)), (one, number(2)))), (n.SortKey(0), n.SortKey(1)), limit=1)
    assert evaluate(node, {}, Limits()) == {(one, number(2)): 1}
