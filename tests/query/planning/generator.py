"""Seeded random queries over a small vocabulary, so that most joins match and most changes matter.

A leaf is written `«site|pattern»`. `spell` turns it into SERVICE for the product, and into GRAPH for the judge.
"""

import random
import re
from collections import Counter

import pyoxigraph as ox

SITES = {"a": "http://a.example/sparql", "b": "http://b.example/sparql"}
NODES = [f"<urn:n{number}>" for number in range(4)]
PREDICATES = ["<urn:p>", "<urn:q>"]
NUMBER = "<urn:value>"
VARIABLES = ["?x", "?y", "?z", "?w"]
NUMBERS = ["?m", "?n"]


def spell(text, **templates):
    """Write each site's leaves by its template, in which `%s` is the pattern."""
    return re.sub("«(.)\\|(.*?)»", lambda leaf: templates[leaf[1]] % leaf[2], text)


SERVICES = {site: f"SERVICE <{url}> {{ %s }}" for site, url in SITES.items()}
GRAPHS = {site: f"GRAPH <{url}> {{ %s }}" for site, url in SITES.items()}


def random_triple(rng):
    if rng.random() < 0.3:
        return f"{rng.choice(NODES)} {NUMBER} {rng.randrange(3)}"
    return f"{rng.choice(NODES)} {rng.choice(PREDICATES)} {rng.choice(NODES)}"


def answer(store, text):
    """pyoxigraph's result, in the form of `Pipeline.rows`."""
    result = store.query(text)
    if isinstance(result, ox.QueryBoolean):
        return Counter([frozenset()] * bool(result))
    if isinstance(result, ox.QueryTriples):
        names = ("subject", "predicate", "object")
        return Counter({frozenset(zip(names, map(str, triple), strict=True)) for triple in result})
    variables = result.variables
    return Counter(frozenset((v.value, str(row[v])) for v in variables if row[v] is not None) for row in result)


class World:
    """The sites' stores, and one more that has each of them as a named graph and the first as its default."""

    def __init__(self, rng, triples=12):
        self.rng, self.judge = rng, ox.Store()
        self.stores = {url: ox.Store() for url in SITES.values()}
        self.triples = {url: set() for url in SITES.values()}
        for url in self.stores:
            self.change(url, triples)

    def change(self, url=None, count=3):
        """Insert triples that the site lacks, and delete those that it has."""
        url = url or self.rng.choice(list(self.stores))
        for triple in dict.fromkeys(random_triple(self.rng) for _ in range(count)):
            verb = "DELETE" if triple in self.triples[url] else "INSERT"
            self.triples[url] ^= {triple}
            self.stores[url].update(f"{verb} DATA {{ {triple} }}")
            default = triple if url == SITES["a"] else ""
            self.judge.update(f"{verb} DATA {{ {default} GRAPH <{url}> {{ {triple} }} }}")


class Queries:
    """`monotone` keeps to joins, unions, filters, BIND and projection. `paths` adds property paths to the leaves."""

    def __init__(self, seed, *, monotone=False, paths=False):
        self.rng, self.monotone, self.paths = random.Random(seed), monotone, paths
        self.fresh = 0

    def query(self):
        rng = self.rng
        body, roll = self.group(2), rng.random()
        if self.monotone:
            return f"SELECT {self.some_variables() if roll < 0.6 else '*'} {{ {body} }}"
        if roll < 0.05:
            return f"ASK {{ {body} }}"
        if roll < 0.15:
            return f"CONSTRUCT {{ ?x <urn:r> ?y . ?m <urn:r> ?z . ?y <urn:s> ?m }} {{ {body} }}"
        return f"SELECT * {{ {body} }}" if roll < 0.5 else self.select(body)

    def some_variables(self):
        return " ".join(self.rng.sample(VARIABLES[:3] + NUMBERS[:1], self.rng.randint(1, 3)))

    def select(self, body):
        rng, variables = self.rng, self.some_variables()
        roll = rng.random()
        if self.monotone or roll < 0.2:
            return f"SELECT {variables} {{ {body} }}"
        if roll < 0.45:
            return f"SELECT DISTINCT {variables} {{ {body} }}"
        if roll < 0.7:
            order = " ".join(rng.choice(["%s", "DESC(%s)"]) % v for v in variables.split())
            first = rng.choice(["", "?n "])
            unique = "" if first else rng.choice(["", "DISTINCT"])
            window = f"LIMIT {rng.randint(1, 4)} OFFSET {rng.randrange(2)}"
            return f"SELECT {unique} {variables} {{ {body} }} ORDER BY {first}{order} {window}"
        aggregate = rng.choice(["COUNT(*)", "COUNT(DISTINCT ?y)", "SUM(COALESCE(?n, 0))", "MAX(COALESCE(?m, 0))"])
        key = rng.choice(["", "?x", "?y", "?x ?z"])
        having = rng.choice(["", "", "HAVING(COUNT(*) > 1)"])
        return f"SELECT {key} ({aggregate} AS {self.new()}) {{ {body} }} {f'GROUP BY {key}' if key else ''} {having}"

    def new(self):
        self.fresh += 1
        return f"?v{self.fresh}"

    def group(self, depth, simple=False):
        """A `simple` group has nothing on whose meaning within EXISTS engines differ: no MINUS or subquery."""
        rng = self.rng
        parts = [self.operand(depth, simple)]
        for _ in range(rng.randint(0, 2) if depth < 2 else rng.randint(1, 3)):
            roll = rng.random()
            if roll < 0.4:
                parts.append(self.operand(depth, simple))
            elif roll < 0.55:
                parts.append(f"FILTER({self.condition(depth)})")
            elif roll < 0.63:
                value = rng.choice(["?m + 1", "?x", "COALESCE(?z, ?y)", self.condition(depth)])
                parts.append(f"BIND({value} AS {self.new()})")
            elif self.monotone or not depth:
                parts.append(self.leaf())
            elif roll < 0.8:
                parts.append(f"OPTIONAL {{ {self.group(depth - 1, simple)} }}")
            elif roll < 0.9 and not simple:
                parts.append(f"MINUS {{ {self.group(depth - 1)} }}")
            else:
                parts.append(f"FILTER {rng.choice(['', 'NOT '])}EXISTS {{ {self.group(depth - 1, True)} }}")
        return " ".join(parts)

    def operand(self, depth, simple):
        roll = self.rng.random()
        if not depth or roll < 0.6:
            return self.leaf()
        if roll < 0.75:
            return f"{{ {self.group(depth - 1, simple)} }} UNION {{ {self.group(depth - 1, simple)} }}"
        if roll < 0.85 and not simple:
            return f"{{ {self.select(self.group(depth - 1))} }}"
        if roll < 0.93:
            rows = " ".join(f"({self.rng.choice(NODES)} {self.rng.choice([*NODES, 'UNDEF'])})" for _ in range(3))
            return f"VALUES ({' '.join(self.rng.sample(VARIABLES[:3], 2))}) {{ {rows} }}"
        return f"{{ {self.group(depth - 1, simple)} }}"

    def condition(self, depth):
        rng = self.rng
        x, y = rng.sample(VARIABLES[:3], 2)
        choices = [f"{x} != {y}", f"{x} = {rng.choice(NODES)} || ?m > 0", "?m <= ?n", f"{x} != <urn:n0> && ?m != 1"]
        if not self.monotone:
            choices += [f"!BOUND({x})", f"BOUND({y})"]
            if depth and rng.random() < 0.3:
                return f"{x} = <urn:n1> || EXISTS {{ {self.group(depth - 1, True)} }}"
        return rng.choice(choices)

    def leaf(self):
        triples = " ".join(self.triple() for _ in range(self.rng.choice([1, 1, 1, 2])))
        return f"«{self.rng.choice(list(SITES))}|{triples}»"

    def triple(self):
        rng = self.rng
        subject = self.slot()
        if rng.random() < 0.3:
            return f"{subject} {NUMBER} {rng.choice(NUMBERS)} ."
        if self.paths and rng.random() < 0.35:
            return f"{subject} {self.path(2)} {self.slot()} ."
        return f"{subject} {rng.choice(PREDICATES)} {self.slot()} ."

    def slot(self):
        return self.rng.choice(NODES) if self.rng.random() < 0.12 else self.rng.choices(VARIABLES, [4, 4, 2, 1])[0]

    def path(self, depth):
        rng = self.rng
        if not depth or rng.random() < 0.25:
            return rng.choice([*PREDICATES, *PREDICATES, f"!({NUMBER}|<urn:p>)"])
        shape = rng.choice(["(%s)*", "(%s)+", "(%s)?", "^(%s)", "(%s/%s)", "(%s|%s)+"])
        return shape % tuple(self.path(depth - 1) for _ in range(shape.count("%s")))
