"""Data that gives a query rows: its own triple patterns, with a made-up term for each variable."""

import re

from sparqlwatch.model.terms import XSD, literal
from sparqlwatch.query import algebra as a
from sparqlwatch.query import traversal as t
from sparqlwatch.query.features import PARAMETER, is_hint, term

_DATES = re.compile(r"date|time|birth|born|dob|death|start|end|inception", re.IGNORECASE)
_NUMBERS = re.compile(r"population|wikis|count|number|amount|height|elev|area|links", re.IGNORECASE)
_TEXTS = re.compile(r"label|name|title|desc|doi|str", re.IGNORECASE)
_PLACES = re.compile(r"coord|loc", re.IGNORECASE)


def instance(query, number):
    """N-Triples. Instances of different numbers share only the query's constants."""
    statements, values = [], {}
    for part in _positive(query.pattern):
        if isinstance(part, a.Bgp):
            statements += [(x.subject, x.predicate, x.object) for x in part.triples if not is_hint(x)]
        elif isinstance(part, a.Path):
            statements += _steps(part.subject, part.path, part.object, len(statements))
        elif isinstance(part, a.Values) and part.rows:
            values |= {variable: value for variable, value in zip(part.variables, part.rows[0], strict=True) if value}
        elif isinstance(part, a.Extend) and isinstance(part.expression, a.Constant):
            values[part.variable] = part.expression.term
    statements = [statement for statement in statements if statement[0] != PARAMETER]
    resources = {slot for statement in statements for slot in statement[:2]}

    def value(slot):
        if isinstance(slot, a.Variable) and slot not in values:
            values[slot] = _made_up(slot.name, slot in resources, 1000 * number + len(values))
        return values.get(slot, slot)

    triples = [tuple(map(value, statement)) for statement in statements]
    made = [iri for iri in values.values() if iri.startswith(term("wd", "Q9")[:-1])]
    triples += [(iri, term("rdfs", "label"), literal(f"item {iri[-5:-1]}", language="en")) for iri in made]
    return "".join(f"{s} {p} {o} .\n" for s, p, o in triples if s[0] == p[0] == "<")


def _positive(pattern):
    if isinstance(pattern, a.Service) and pattern.endpoint not in (term("wikibase", "around"), term("bd", "sample")):
        return
    yield pattern
    for child in t.children(pattern)[: 1 if isinstance(pattern, a.Minus) else None]:
        yield from _positive(child)


def _steps(start, path, end, name):
    match path:
        case a.Sequence(paths):
            nodes = [start, *(a.Variable(f"step{name}.{place}") for place in range(len(paths) - 1)), end]
            steps = (_steps(nodes[at], part, nodes[at + 1], f"{name}.{at}") for at, part in enumerate(paths))
            return [step for some in steps for step in some]
        case a.Alternative((inner, *_)) | a.Repeat(inner):
            return _steps(start, inner, end, name)
        case a.Inverse(inner):
            return _steps(end, inner, start, name)
    return [(start, path, end)] if isinstance(path, str) else []


def _made_up(name, is_resource, number):
    if not is_resource:
        if _DATES.search(name):
            return literal(f"{1990 + number // 1000}-01-{1 + number % 28:02}T00:00:00Z", XSD + "dateTime")
        if _NUMBERS.search(name):
            return literal(str(number), XSD + "integer")
        if _TEXTS.search(name):
            return literal(f"text {number}", language="en")
        if _PLACES.search(name):
            return literal(f"Point(2.{number:06} 48)", term("geo", "wktLiteral")[1:-1])
    return term("wd", f"Q9{number:08}")
