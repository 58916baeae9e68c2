"""A query's `--changes`: the live graph and what it starts with, or the triples that should wake each clause."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import TypeAlias

from sparqlwatch.model.errors import UserError
from sparqlwatch.model.fingerprint import fingerprint
from sparqlwatch.model.inputs import Feed, Shape, Stream
from sparqlwatch.model.locations import Source, source_of
from sparqlwatch.model.provenance import token
from sparqlwatch.model.rows import Row, Rows
from sparqlwatch.model.secrets import mask
from sparqlwatch.model.terms import Term, is_literal
from sparqlwatch.query import algebra as a
from sparqlwatch.query import traversal as t
from sparqlwatch.query.features import PARAMETER, is_hint
from sparqlwatch.query.planning import labels
from sparqlwatch.query.planning.files import File
from sparqlwatch.query.planning.request import Request
from sparqlwatch.query.planning.streams import Streaming, since_of

ANYTHING: tuple[Shape, ...] = ((None, None, None),)
_Listed: TypeAlias = Mapping[a.Variable, frozenset[Term]]
"""Variables that can have only these values in a solution that counts."""
_MOST_SHAPES = 10_000
"""Of one triple pattern. Past that, its variables are taken to stand for anything."""
_OWN_SCOPE = re.compile(r"\A_:d[0-9a-f]{16}_")


def declare_feed(request: Request, streaming: Streaming) -> Feed | None:
    options = request.options
    if options.changes is None:
        return None
    if request.history or (streaming.streams and not streaming.windows):
        what = "a query over history" if request.history else "a subscription, which matches each event by itself"
        raise UserError(f"--changes cannot be used with {what}: give --data")
    location = request.locate_feed(options.changes)
    is_topic, since = source_of(location) is Source.TOPIC, since_of(request) if not streaming.streams else None
    if since is not None and not is_topic:
        raise UserError("with --changes, --since is only for a Kafka topic")
    name = "standard input" if source_of(location) is Source.PIPE else mask(location)
    stream = Stream(name, location, since=0 if since is None and is_topic and not options.endpoint else since)
    content = () if options.endpoint else [(each.name, each.graph, each.content, each.base) for each in options.data]
    return Feed(fingerprint("changes", stream, options.endpoint, content), stream, options.endpoint or None)


def starting_content(files: Sequence[File]) -> Rows:
    """A single file's blank nodes have the labels that the feed knows them by."""

    def own(term: Term) -> Term:
        return _OWN_SCOPE.sub("_:", term) if len(files) == 1 and term[0] == "_" else term

    rows: dict[Row, str] = {}
    for file in files:
        for graph, edges in file.graphs.items():
            seen = token(file.name, file.time, graph and graph.strip("<>"))
            for predicate, pairs in edges.items():
                for subject, value in pairs:
                    rows.setdefault((own(subject), predicate, own(value), graph and own(graph)), seen)
    return [((*quad, seen), 1) for quad, seen in rows.items()]


def waking_shapes(pattern: a.Pattern) -> tuple[Shape, ...]:
    """Every triple that could change the pattern's solutions has one of these shapes."""
    return tuple(dict.fromkeys(_shapes(pattern, {})))


def _shapes(pattern: a.Pattern, listed: _Listed) -> Iterator[Shape]:
    if labels.is_label_service(pattern):
        spelt = [lookup.triple for lookup in labels.lookups_of(pattern)]
        yield from (
            _shapes(a.Bgp(tuple(spelt)), listed) if spelt else ((None, p, None) for p in labels.PREDICATES.values())
        )
        return
    listed = {**({} if isinstance(pattern, a.Project | a.Group | a.Slice) else listed), **_listed(pattern)}
    match pattern:
        case a.Bgp(triples):
            for triple in triples:
                if not is_hint(triple) and triple.subject != PARAMETER:
                    yield from _of_triple(triple, listed)
        case a.Path():
            yield from ((None, predicate, None) for predicate in _predicates(pattern.path))
    operands = t.children(pattern)
    certain = t.certainly_bound(operands[0]) if operands else frozenset()
    beside = {variable: values for variable, values in listed.items() if variable in certain}
    for place, operand in enumerate(operands):
        yield from _shapes(operand, beside if place and isinstance(pattern, a.LeftJoin | a.Minus) else listed)
    for expression in t.expressions(pattern):
        for part in t.subexpressions(expression):
            yield from _shapes(part.pattern, beside) if isinstance(part, a.Exists) else ()


def _listed(pattern: a.Pattern) -> _Listed:
    match pattern:
        case a.Values(variables, rows):
            columns = ({row[place] for row in rows} for place in range(len(variables)))
            return {
                v: frozenset(filter(None, own)) for v, own in zip(variables, columns, strict=True) if None not in own
            }
        case a.Extend(inner, variable, a.Constant(term)):
            return {**_listed(inner), variable: frozenset([term])}
        case a.Join(patterns):
            return {variable: values for each in patterns for variable, values in _listed(each).items()}
        case a.LeftJoin() | a.Minus() | a.Filter() | a.Graph() | a.Extend() if not isinstance(pattern, a.Reassign):
            return _listed(t.children(pattern)[0])
    return {}


def _of_triple(triple: a.Triple, listed: _Listed) -> Iterator[Shape]:
    """A literal stands for any object, as an endpoint may match it by its value."""
    slots = (triple.subject, triple.predicate, triple.object)
    options = [[slot] if isinstance(slot, str) else sorted(listed.get(slot, [""])) for slot in slots]
    while len(options[0]) * len(options[1]) * len(options[2]) > _MOST_SHAPES:
        options[max(range(3), key=lambda place: len(options[place]))] = [""]
    for s, p, o in product(*options):
        yield s or None, p or None, None if not o or is_literal(o) else o


def _predicates(path: a.PropertyPath) -> Iterator[Term | None]:
    match path:
        case a.Inverse(inner) | a.Repeat(inner):
            yield from _predicates(inner)
        case a.Sequence(paths) | a.Alternative(paths):
            yield from (predicate for each in paths for predicate in _predicates(each))
        case a.NegatedSet():
            yield None
        case _:
            yield path
