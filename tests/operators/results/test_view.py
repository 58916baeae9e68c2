"""A view's lines, rendered as events and folded by a reader, give the result."""

import random
from collections import Counter

import msgspec
import pytest

from sparqlwatch.model import nodes as n
from sparqlwatch.model.events import Entry, Event
from sparqlwatch.model.plan import Output
from sparqlwatch.model.provenance import token
from sparqlwatch.model.rows import consolidate
from sparqlwatch.model.settings import Limits
from sparqlwatch.model.terms import from_json
from sparqlwatch.operators.results import render
from sparqlwatch.operators.results.render import Line
from sparqlwatch.operators.results.view import View
from sparqlwatch.service.fold import OutOfStep, Result
from tests.operators.circuit.naive import in_order, number, random_change, random_order, random_row

SOURCES = {token(name, 0): name for name in "ab"}
BY_HIDDEN = Output(n.Scan("t"), 1, (n.SortKey(1),))


def send(result, kind, removed, added):
    body = render.body(kind, removed, added, limit=2048 + 300)
    for part in range(len(body.parts)):
        event = msgspec.json.decode(render.event("q", result.seq + 1, 0, ["x"], body, part), type=Event)
        assert result.apply(event) == (part == len(body.parts) - 1)


def visible(binding):
    return (from_json(binding["x"]) if binding else None,)


def held(result, ordered):
    rows = [visible(row) for row in result.rows]
    polynomials = Counter(
        {
            (visible(entry.row), tuple(each.source for each in monomial.tokens)): monomial.count
            for entry in result.entries
            for monomial in entry.provenance or ()
        }
    )
    return rows if ordered else Counter(rows), polynomials


@pytest.mark.parametrize("ordered", [False, True])
@pytest.mark.parametrize("traced", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_a_reader_holds_the_result_and_hears_only_of_changes(seed, traced, ordered):
    rng = random.Random(seed)
    order = random_order(rng, 3) if ordered else ()
    view = View(Output(n.Scan("t"), 1, order, (3, 4) if traced else None), Limits())
    table, result = Counter(), Result()
    send(result, "snapshot", [], view.snapshot([]))

    def new_row():
        return (*random_row(rng, 1, 2 + seed), *random_row(rng, 2), *rng.choices([*SOURCES, None], k=2))

    for _ in range(80):
        change = random_change(rng, table, new_row, size=20) if rng.random() < 0.6 else []
        for _ in range(rng.randrange(3) if +table else 0):
            old = rng.choice(list(table.elements()))
            new = (old[0], *random_row(rng, 2), *old[3:])
            table[old] -= 1
            table[new] += 1
            change += [(old, -1), (new, 1)]
        before = held(result, ordered)
        removed, added = view.apply(consolidate(change))
        send(result, "change", removed, added)

        rows = in_order(table.elements(), order, 1)
        polynomials = Counter((r[:1], tuple(sorted(SOURCES[t] for t in r[3:] if t))) for r in rows if traced)
        truth = [row[:1] for row in rows] if ordered else Counter(row[:1] for row in rows), polynomials
        assert held(result, ordered) == truth
        assert bool(removed or added) == (truth != before)
        late = Result()
        send(late, "snapshot", [], view.snapshot((+table).items()))
        assert held(late, ordered) == truth


def ranked(view, *rows):
    return view.apply({(f"<{name}>", number(rank)): weight for name, rank, weight in rows})


def test_a_move_is_a_change_and_a_new_key_alone_is_not():
    view = View(BY_HIDDEN, Limits())
    ranked(view, ("a", 10, 1), ("b", 20, 1), ("c", 30, 1))
    assert ranked(view, ("b", 20, -1), ("b", 25, 1)) == ([], [])
    assert ranked(view, ("a", 10, -1), ("a", 40, 1)) == ([Line(("<a>",), 1, [0])], [Line(("<a>",), 1, [2])])
    assert ranked(view, ("b", 25, -1), ("b", 26, 1), ("d", 50, 1)) == ([], [Line(("<d>",), 1, [3])])


def test_a_rotation_that_restores_the_sequence_is_no_change():
    view = View(BY_HIDDEN, Limits())
    ranked(view, ("a", 1, 1), ("b", 2, 1), ("a", 3, 1), ("b", 4, 1))
    assert ranked(view, ("a", 1, -1), ("b", 2, -1), ("a", 5, 1), ("b", 6, 1)) == ([], [])


def test_a_row_with_a_new_derivation_is_replaced_whole():
    a, b = SOURCES
    view = View(Output(n.Scan("t"), 1, provenance=(1,)), Limits(monomials=1))
    _, (first,) = view.apply({("<x>", a): 1})
    assert view.apply({("<x>", b): 1}) == ([first], [first._replace(weight=2, truncated=True)])


def entry(name, positions=None):
    return Entry({"x": {"type": "uri", "value": name}}, 1, positions)


def event(seq, kind, removed=(), added=(), last=True, **fields):
    return Event(
        version=1, query="q", seq=seq, kind=kind, time="", vars=["x"], last=last, removed=removed, added=added, **fields
    )


def names(result):
    return [row["x"]["value"] for row in result.rows]


def test_a_late_reader_waits_for_a_snapshot_and_applies_parts_together():
    result = Result()
    assert not result.apply(event(6, "change", removed=[entry("a")]))
    assert not result.ready
    assert result.apply(event(7, "snapshot", added=[entry("b")]))
    assert not result.apply(event(8, "change", removed=[entry("b")], last=False))
    assert names(result) == ["b"]
    assert result.apply(event(9, "change", added=[entry("c")]))
    assert not result.apply(event(9, "change", added=[entry("c")]))
    assert not result.apply(event(10, "status", state="stale"))
    assert (names(result), result.seq, result.state, result.vars) == (["c"], 10, "stale", ["x"])
    assert result.apply(event(11, "snapshot", added=[entry("d")]))
    assert names(result) == ["d"]
    result.apply(event(12, "closed"))
    assert result.closed
    assert result.apply(event(1, "snapshot"))
    assert (names(result), result.closed, result.state) == ([], False, "live")


@pytest.mark.parametrize("seq", [2, 3, 4])
def test_a_snapshot_after_a_recovery_replaces_the_rows_and_any_unfinished_change(seq):
    result = Result()
    result.apply(event(2, "snapshot", added=[entry("a")]))
    result.apply(event(3, "change", added=[entry("b")], last=False))
    assert not result.apply(event(seq, "snapshot", added=[entry("c")], last=False))
    assert result.apply(event(seq + 1, "snapshot", added=[entry("d")]))
    assert names(result) == ["c", "d"]


@pytest.mark.parametrize(
    "wrong",
    [
        event(3, "change", added=[entry("c", [0])]),
        event(2, "change", removed=[entry("c", [0])]),
        event(2, "change", removed=[entry("a", [1])]),
        event(2, "change", removed=[entry("a", [0])], added=[entry("c", [2])]),
    ],
)
def test_an_event_that_does_not_follow_is_refused_and_changes_nothing(wrong):
    result = Result()
    result.apply(event(1, "snapshot", added=[entry("b", [1]), entry("a", [0])]))
    with pytest.raises(OutOfStep):
        result.apply(wrong)
    assert result.entries == [entry("a", [0]), entry("b", [1])]
    assert result.seq == 1
