"""Random families of clauses that differ only in constants, filters or projections, and random data for them."""

import re

PREFIX = "PREFIX : <urn:m:> PREFIX xsd: <http://www.w3.org/2001/XMLSchema#> "
ENTITIES = [f":e{number}" for number in range(5)]
NUMBERS = ["0", "1", "2", "3", '"01"^^xsd:integer', "1.0", "2.5", "1.5e0"]
TEXTS = ['"a"', '"b"', '"a"@en', '"a"^^xsd:string']
TIMES = [f'"2030-01-0{day}T00:00:00{zone}"^^xsd:dateTime' for day in (1, 2, 3) for zone in ("Z", "+02:00")]
HOLES = {
    "E": ENTITIES,
    "N": NUMBERS,
    "S": TEXTS,
    "T": TIMES,
    "R": ["<", "<=", ">", ">=", "=", "!="],
    "P": ["?a", "?b", "?a ?b", "DISTINCT ?a", "?b ?none", "*"],
}
PATTERNS = [
    "$E :link ?a",
    "?a :link $E",
    "$E ?b ?a",
    "?a :size $N",
    "?a :name $S",
    "?a :size ?b",
    "?a :link ?b",
    "$E :link/:link ?a",
    "$E :link* ?a",
    "?a :link+ $E",
    "?a :link [ :link $E ]",
    "$E :size ?b",
]
SHAPES = {
    "one entity": "SELECT * { $E ?b ?a }",
    "a star": "SELECT * { $E1 :link ?a . $E1 :size ?b OPTIONAL { $E1 :name ?c } }",
    "literals": "SELECT ?a { { ?a :size $N } UNION { ?a :name $S } }",
    "VALUES": "SELECT * { VALUES ?a { $E $E } ?a :size ?b }",
    "BIND": "SELECT * { BIND($E AS ?a) OPTIONAL { ?a :link ?b } }",
    "ASK": "ASK { $E :link $E }",
    "a count": "SELECT (COUNT(*) AS ?n) (COUNT(DISTINCT ?a) AS ?m) { $E ?b ?a }",
    "groups": "SELECT ?b (COUNT(?a) AS ?n) { $E ?b ?a } GROUP BY ?b HAVING(COUNT(?a) > 0) ORDER BY DESC(?n)",
    "DISTINCT": "SELECT DISTINCT ?b { $E ?b ?a }",
    "MINUS": "SELECT * { $E :link ?a MINUS { ?a :size 1 } }",
    "thresholds": "SELECT $P { ?a :size ?b FILTER(?b $R $N) }",
    "times": "SELECT $P { ?a :time ?b FILTER(?b > $T && ?a != $E) }",
    "IRIs": "SELECT $P { ?a :link ?b FILTER(?b IN ($E, $E)) }",
    "another than": "SELECT * { $E :link ?a OPTIONAL { ?a :size ?b } FILTER(?a != $E || ?b != $E) }",
    "strings": "SELECT ?a { ?a :name ?b FILTER(?b = $S) }",
}
"""Each of these can be merged."""


def group(chance, depth=2):
    def part():
        if not depth or chance.random() < 0.5:
            return chance.choice(PATTERNS) + " ."
        inner, other = group(chance, depth - 1), group(chance, depth - 1)
        return chance.choice(
            [
                f"OPTIONAL {inner}",
                f"MINUS {inner}",
                f"{inner} UNION {other}",
                inner,
                f"FILTER NOT EXISTS {inner}",
                f"{{ SELECT DISTINCT ?a {inner} }}",
                "FILTER(?b $R $N)",
                "FILTER(!BOUND(?b) || ?b > $N)",
                "FILTER(?a != $E)",
                "VALUES ?a { $E $E }",
            ]
        )

    return f"{{ {' '.join(part() for _ in range(chance.randint(1, 3)))} }}"


def random_shape(chance):
    forms = [
        "SELECT $P %s",
        "SELECT * %s",
        "SELECT ?a %s ORDER BY ?a LIMIT 2",
        "SELECT ?a (COUNT(*) AS ?n) %s GROUP BY ?a",
        "SELECT (COUNT(?b) AS ?n) %s",
        "SELECT (SUM(?b) AS ?n) %s",
        "ASK %s",
    ]
    start = chance.choice(["", f"{chance.choice(PATTERNS)} ."])
    body = group(chance)[1:-1]
    return chance.choice(forms) % f"{{ {start if ':' in body else '$E ?b ?a .'} {body} }}"


def member(shape, chance):
    """A hole with a digit has the same value wherever it stands."""
    chosen = {}

    def fill(hole):
        value = chance.choice(HOLES[hole[1]])
        return chosen.setdefault(hole[0], value) if hole[2] else value

    return PREFIX + re.sub(r"\$([A-Z])(\d?)", fill, shape)


def triples(chance, count, odd=False):
    """`odd` ones have values whose comparison stores disagree on."""
    objects = {"link": ENTITIES, "size": NUMBERS + ['"x"', ":e0"] * odd, "name": TEXTS, "time": TIMES}
    predicates = chance.choices(list(objects), weights=[3, 3, 1, 1], k=count)
    return " ".join(f"{chance.choice(ENTITIES)} :{each} {chance.choice(objects[each])} ." for each in predicates)
