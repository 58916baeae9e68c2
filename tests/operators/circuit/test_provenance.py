import json
import random
from collections import Counter
from itertools import product

import msgspec
import pyoxigraph
import pytest

from sparqlwatch.model import nodes as n
from sparqlwatch.model.events import Entry, Monomial, Token
from sparqlwatch.model.plan import Output
from sparqlwatch.model.provenance import Sum, render, token
from sparqlwatch.model.rows import merge
from sparqlwatch.model.settings import Limits
from sparqlwatch.operators.circuit import Circuit
from sparqlwatch.operators.results.view import View
from sparqlwatch.service.prov import to_prov
from tests.operators.circuit.naive import number, random_change
from tests.operators.circuit.probes import evaluate

A, B, C, D = (token(name, 0) for name in "abcd")
TIME = "1970-01-01T00:00:00Z"


def text(polynomial, truncated):
    return render(msgspec.json.decode(polynomial, type=list[Monomial]), truncated).replace("@" + TIME, "")


def total(*members, cap=100):
    result = Sum(cap)
    for factors in members:
        result.add(factors, 1)
    return result


def explained(node, rows, width):
    view = View(Output(node, width, provenance=(width,)), Limits())
    _, added = view.apply(evaluate(node, {"t": [(row, 1) for row in rows]}, Limits()))
    return {line.row: text(line.provenance, line.truncated) for line in added}


def test_products_distribute_and_repeated_tokens_stay():
    either = total([A], [B]).folded()
    assert text(*total([either, None, either]).json()) == "a ⊗ a ⊕ 2·a ⊗ b ⊕ b ⊗ b"
    assert text(*total([B, A], [A, B], [None], [C, C]).json()) == "1 ⊕ 2·a ⊗ b ⊕ c ⊗ c"


def test_truncation_shows_and_passes_on_and_ends():
    many = total([D], [C], [B], [A], cap=2)
    assert text(*many.json()) == "a ⊕ b ⊕ …"
    assert text(*total([many.folded(), D]).json()) == "a ⊗ d ⊕ b ⊗ d ⊕ …"
    many.add([A], -1)
    assert text(*many.json()) == "b ⊕ c ⊕ …"
    many.add([C], -1)
    assert text(*many.json()) == "b ⊕ d"


def test_a_token_may_hold_any_text():
    source = '\x02"},{"source":\x1f\x1e\x1d\n'
    polynomial, _ = total([total([token(source, 0, graph="g")]).folded(), A]).json()
    assert [each["source"] for each in json.loads(polynomial)[0]["from"]] == [source, "a"]


def test_distinct_and_groups_add_their_members():
    rows = [("<x>", A, B), ("<x>", C, None), ("<y>", D, D)]
    assert explained(n.Distinct(n.Scan("t"), 1, (1, 2)), rows, 1) == {("<x>",): "a ⊗ b ⊕ c", ("<y>",): "d ⊗ d"}
    count = n.Group(n.Scan("t"), (), (n.Aggregate("COUNT", None),), (1, 2))
    assert explained(count, rows[:2], 1) == {(number(2),): "a ⊗ b ⊕ c"}
    assert explained(count, [], 1) == {(number(0),): "1"}


def test_a_path_multiplies_along_a_shortest_route():
    edges = [("<1>", "<2>", A), ("<2>", "<3>", B), ("<3>", "<4>", C), ("<2>", "<4>", D)]
    assert explained(n.Closure(n.Scan("t"), start="<1>", provenance=(2,)), edges, 2) == {
        ("<1>", "<2>"): "a",
        ("<1>", "<3>"): "a ⊗ b",
        ("<1>", "<4>"): "a ⊗ d",
    }


@pytest.mark.parametrize("seed", range(8))
def test_capped_polynomials_do_not_depend_on_history(seed):
    rng = random.Random(seed)
    limits, scan = Limits(monomials=3), n.Scan("t")
    merged = n.Distinct(scan, 1, (2,))
    roots = {
        "sum of products": n.Group(n.Join(merged, merged, n.On(carry=(1,))), (0,), (), (1, 2)),
        "path": n.Closure(scan, provenance=(2,)),
    }
    circuit, table = Circuit(limits), Counter()
    results = {name: dict(circuit.add(name, node)) for name, node in roots.items()}
    rows = list(product(("<1>", "<2>", "<3>", "<4>"), ("<1>", "<2>", "<3>", "<4>"), (A, B, C, D, None)))
    for _ in range(40):
        changes, failures = circuit.push({"t": random_change(rng, table, lambda: rng.choice(rows), size=25)})
        assert not failures
        rebuilt = rng.sample(list(table.items()), len(table))
        for name, node in roots.items():
            assert merge(results[name], changes.get(name, {}).items()) == evaluate(node, {"t": rebuilt}, limits)


def test_prov_o_gives_the_polynomial_back():
    poll = Token(source="http://a.example/sparql", time=TIME)
    event = Token(source="not an <IRI>", graph="http://example.org/e17", time="2026-01-01T10:00:00Z")
    row = {
        "label": {"type": "literal", "value": '" . <a> <b> "\n', "xml:lang": "en"},
        "node": {"type": "bnode", "value": "odd label"},
    }
    entries = [
        Entry(row, 3, provenance=[Monomial(2, (poll, poll, event)), Monomial(1, (poll,))], provenance_truncated=True),
        Entry({}, 1),
    ]
    store = pyoxigraph.Store()
    store.load(to_prov("my query", entries), pyoxigraph.RdfFormat.TURTLE)

    def select(query):
        prefixes = "PREFIX prov: <http://www.w3.org/ns/prov#> PREFIX sw: <urn:sparqlwatch:terms#> "
        return sorted(tuple(term.value for term in solution) for solution in store.query(prefixes + query))

    assert select(
        """SELECT ?count ?source (COUNT(*) AS ?power) {
          ?row sw:truncated true; prov:wasDerivedFrom ?fact;
               prov:qualifiedDerivation [prov:entity ?fact; prov:hadActivity ?monomial].
          ?monomial sw:count ?count; prov:used ?fact. ?fact prov:hadPrimarySource ?source
        } GROUP BY ?count ?source"""
    ) == [("1", poll.source, "1"), ("2", poll.source, "2"), ("2", "urn:sparqlwatch:name:not%20an%20%3CIRI%3E", "1")]
    assert select("SELECT ?g ?t { [] prov:specializationOf ?g; prov:generatedAtTime ?t }") == [
        (event.graph, event.time)
    ]
    assert select('SELECT ?v { [] sw:variable "label"; sw:value ?v }') == [(row["label"]["value"],)]
    assert select('SELECT ?count { [] sw:query [sw:id "my query"]; sw:count ?count }') == [("1",), ("3",)]
