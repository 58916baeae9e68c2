"""Random events and subscriptions over a small vocabulary, and what pyoxigraph makes of them."""

from collections import Counter
from functools import lru_cache

import pyoxigraph

from sparqlwatch.model import terms
from sparqlwatch.model.stream_events import StreamEvent

EX = "http://example.org/"
STREAM = EX + "stream"
NUMBERS = [
    f'"{text}"^^<{terms.XSD}{kind}>'
    for text, kind in [*((n, "integer") for n in range(6)), (2.5, "decimal"), (3.5, "double")]
]

# {p}, {q} and {r} are predicates, {n} and {m} numbers, {c} a resource.
SHAPES = [
    "SELECT * FROM {{ ?s {p} ?o }}",
    "SELECT * FROM {{ ?s {p} {c} ; {q} ?o }}",
    "SELECT ?g ?a ?c FROM {{ GRAPH ?g {{ ?a {p} ?b . ?b {q} ?c }} }}",
    "SELECT * FROM {{ GRAPH :e{n} {{ ?s ?p ?o }} }}",
    "SELECT * FROM {{ {c} ?p ?o . ?o ?q ?o }}",
    "SELECT ?s FROM {{ ?s {p} ?v FILTER(?v >= {n} && ?v < {m}) }}",
    "SELECT * FROM {{ ?s ?p ?v FILTER({n} > ?v) ?s {q} ?w FILTER(?w = {m}) }}",
    "SELECT * FROM {{ ?s {p} ?v FILTER(?v < {n} || ?v > {m}) }}",
    "SELECT * FROM {{ ?s {p} ?v FILTER(?v > {n} || ?s = {c}) }}",
    "SELECT * FROM {{ ?s {p} ?v FILTER(!(?v > {n})) FILTER(isNumeric(?v)) }}",
    "SELECT * FROM {{ ?s ?p ?o FILTER(?p IN ({p}, {q}) && (?o = {c} || ?o = 'x')) }}",
    "SELECT * FROM {{ ?s {p} ?o OPTIONAL {{ ?s {q} ?v FILTER(?v > {n}) }} }}",
    "SELECT * FROM {{ ?s {p} ?o OPTIONAL {{ ?s {q} ?v }} FILTER(!BOUND(?v) || ?v > {n}) }}",
    "SELECT * FROM {{ ?s {p} ?o OPTIONAL {{ ?s {q} ?v }} ?t {r} ?v FILTER(?v > {n}) }}",
    "SELECT * FROM {{ OPTIONAL {{ {c} {p} ?v }} }}",
    "SELECT * FROM {{ {{ ?s {p} ?v }} UNION {{ ?s {q} {c} ; {r} ?v }} FILTER(?v <= {n}) }}",
    "SELECT * FROM {{ {{ ?s {p} ?v }} UNION {{ BIND({n} AS ?v) }} FILTER(?v > {m}) }}",
    "SELECT * FROM {{ ?s {p} ?o MINUS {{ ?s {q} ?x }} }}",
    "SELECT * FROM {{ ?s {p} ?o FILTER NOT EXISTS {{ ?s {q} {c} }} }}",
    "SELECT * FROM {{ FILTER NOT EXISTS {{ ?s {p} ?o }} }}",
    "SELECT (COUNT(*) AS ?n) FROM {{ ?s {p} ?o }}",
    "SELECT ?s (COUNT(?o) AS ?n) FROM {{ ?s ?p ?o }} GROUP BY ?s HAVING(COUNT(?o) > 2)",
    "SELECT * FROM {{ {{ SELECT ?s (COUNT(*) AS ?v) {{ ?s {p} ?o }} GROUP BY ?s }} FILTER(?v >= 1) }}",
    "SELECT ?s ?v FROM {{ ?s {p} ?v BIND(?v + 10 AS ?w) FILTER(?w > 12) }}",
    "SELECT * FROM {{ VALUES ?v {{ {n} {c} }} ?s {p} ?v }}",
    "SELECT DISTINCT ?s FROM {{ ?s {p}|{q} ?o }} ORDER BY ?s LIMIT 1",
    "SELECT DISTINCT * FROM {{ {c} {p}+ ?o }}",
]


def subscription(chance, shape):
    """The subscription, and the same in plain SPARQL."""
    names = {name: f":p{chance.randrange(4)}" for name in "pqr"}
    text = shape.format(**names, n=chance.randrange(5), m=chance.randrange(1, 6), c=f":n{chance.randrange(3)}")
    return tuple(f"PREFIX : <{EX}> " + text.replace("FROM", source) for source in (f"FROM STREAM <{STREAM}>", ""))


def event(number, *triples):
    quads = pyoxigraph.parse(f"@prefix : <{EX}> . {' . '.join(triples)} .", pyoxigraph.RdfFormat.TURTLE)
    return StreamEvent(f"<{EX}e{number}>", 1000 * number, list(quads))


def random_event(chance, number):
    nodes = [":n0", ":n1", ":n2"]
    values = [*nodes, *nodes, *NUMBERS, '"x"']
    return event(
        number,
        *(
            f"{chance.choice(nodes)} :p{chance.randrange(4)} {chance.choice(values)}"
            for _ in range(chance.randint(1, 7))
        ),
    )


def store_of(event):
    return _store(event.name, tuple(event.quads))


@lru_cache(128)
def _store(name, quads):
    store = pyoxigraph.Store()
    for graph in (pyoxigraph.DefaultGraph(), pyoxigraph.NamedNode(name[1:-1])):
        store.extend(pyoxigraph.Quad(*quad.triple, graph) for quad in quads)
    return store


def solutions(store, query):
    answer = store.query(query)
    names = [variable.value for variable in answer.variables]
    return Counter(frozenset((name, str(row[name])) for name in names if row[name] is not None) for row in answer)


def bindings(match):
    rows = Counter()
    for entry in match.added:
        rows[frozenset((name, terms.from_json(value)) for name, value in entry.row.items())] += entry.count
    return rows


def triples(match):
    return [tuple(terms.from_json(quad[place]) for place in ("subject", "predicate", "object")) for quad in match.quads]


def check(matches, form, plain, events):
    """Assert that these are the notifications that pyoxigraph calls for, and count them."""
    expected = {event.name[1:-1]: (event, rows) for event in events if (rows := solutions(store_of(event), plain))}
    assert sorted(match.event for match in matches) == sorted(expected), plain
    for match in matches:
        event, rows = expected[match.event]
        assert bindings(match) == (rows if form == "bindings" else {}), plain
        assert (match.quads and triples(match)) == (sorted(event.triples()) if form == "event" else None)
    return len(matches)
