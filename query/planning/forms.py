"""The four query forms, each as the `Output` of a plan."""

from msgspec.structs import replace

from sparqlwatch.model import nodes as n
from sparqlwatch.model.events import TRIPLE_VARIABLES
from sparqlwatch.model.plan import Output
from sparqlwatch.model.terms import is_blank, is_iri, is_literal
from sparqlwatch.query import algebra as a
from sparqlwatch.query import traversal as t
from sparqlwatch.query.planning import modifiers
from sparqlwatch.query.planning import relations as r
from sparqlwatch.query.planning.lowering import Lowering
from sparqlwatch.query.planning.relations import Relation
from sparqlwatch.query.planning.scope import Scope

TRIPLE = _SUBJECT, _PREDICATE, _OBJECT = tuple(map(a.Variable, TRIPLE_VARIABLES))


def result_variables(query: a.Query) -> tuple[a.Variable, ...]:
    if query.form == "select":
        return t.in_scope(query.pattern)
    return () if query.form == "ask" else TRIPLE


def lower_query(query: a.Query, lowering: Lowering) -> Output:
    order: modifiers.Order = []
    match query.form:
        case "select":
            relation, order = modifiers.select(lowering, query.pattern, Scope(), None, ordered=True)
        case "ask":
            relation = r.distinct(r.arrange(lowering.lower(query.pattern, Scope(), frozenset()), []))
        case "construct":
            relation = _construct(query, lowering)
        case "describe":
            relation = _describe(query, lowering)
    variables = result_variables(query)
    relation = r.arrange(relation, [*variables, *(column for column in dict(order) if column not in variables)])
    provenance = relation.provenance if lowering.inputs.provenance else None
    return Output(relation.node, len(variables), modifiers.sort_keys(relation, order), provenance)


def describe_by_pattern(query: a.Query) -> a.Query:
    """DESCRIBE as a CONSTRUCT of the triples whose subject is described, which endpoints can be asked for."""
    taken = {variable.name for variable in t.mentioned(query.pattern)}
    suffix = next(s for s in ("_" * i for i in range(len(taken) + 1)) if taken.isdisjoint(v.name + s for v in TRIPLE))
    subject, predicate, object_ = (a.Variable(variable.name + suffix) for variable in TRIPLE)
    triple = a.Triple(subject, predicate, object_)
    pattern = a.Join((_described(query, subject), a.Bgp((triple,))))
    return replace(query, form="construct", pattern=pattern, template=(triple,), described=())


def _described(query: a.Query, subject: a.Variable) -> a.Pattern:
    solutions = query.pattern
    if isinstance(solutions, a.Slice | a.OrderBy):
        solutions = _project_under(solutions, t.visible(solutions))
    branches: list[a.Pattern] = [
        a.Filter(a.Extend(solutions, subject, target), a.Call("BOUND", (subject,)))
        for target in query.described
        if isinstance(target, a.Variable)
    ]
    branches.append(a.Values((subject,), tuple((target,) for target in query.described if isinstance(target, str))))
    return a.Distinct(a.Project(a.Union(tuple(branches)) if len(branches) > 1 else branches[0], (subject,)))


def _project_under(pattern: a.Pattern, variables: tuple[a.Variable, ...]) -> a.Pattern:
    if isinstance(pattern, a.Slice):
        return replace(pattern, pattern=a.Project(pattern.pattern, variables))
    return a.Project(pattern, variables)


def _describe(query: a.Query, lowering: Lowering) -> Relation:
    """The triples of each resource, and those of the blank nodes that it leads to."""
    start = lowering.inputs.fresh()
    described = lowering.lower(_described(query, start), Scope(), None)
    described = Relation(described.node, described.columns, frozenset([start]))
    triples = lowering.graphs.match(a.Triple(_SUBJECT, _PREDICATE, _OBJECT), None, None)
    edges = r.arrange(r.where(triples, n.Call("ISBLANK", (triples.column(_OBJECT),))), [_SUBJECT, _OBJECT])
    columns = (start, _SUBJECT, None)[: 2 + bool(edges.provenance)]
    reach = Relation(n.Closure(edges.node, provenance=edges.provenance), columns, frozenset([start, _SUBJECT]))
    subjects = r.union([r.rename(described, {start: _SUBJECT}), r.drop(r.join(described, reach), [start])])
    return r.distinct(r.join(subjects, triples))


def _construct(query: a.Query, lowering: Lowering) -> Relation:
    """A set of triples. A blank node of the template is a hash of its place there and of the solution."""
    slots = [slot for triple in query.template for slot in (triple.subject, triple.predicate, triple.object)]
    blanks = list(dict.fromkeys(slot for slot in slots if isinstance(slot, str) and is_blank(slot)))
    needed = None if blanks else frozenset(slot for slot in slots if isinstance(slot, a.Variable))
    solutions = lowering.lower(query.pattern, Scope(), needed)
    over = tuple(index for index, column in enumerate(solutions.columns) if column is not None)

    def value(slot: a.Slot) -> n.Expression:
        if isinstance(slot, a.Variable):
            return solutions.column(slot)
        return n.Call("BNODE", (), f"template {blanks.index(slot)}", over) if is_blank(slot) else n.Constant(slot)

    branches = []
    for triple in dict.fromkeys(query.template):
        subject, predicate, object_ = own = (triple.subject, triple.predicate, triple.object)
        if any(isinstance(slot, a.Variable) and slot not in solutions.columns for slot in own):
            continue
        if (isinstance(subject, str) and is_literal(subject)) or (isinstance(predicate, str) and not is_iri(predicate)):
            continue
        checks: list[n.Expression] = []
        if isinstance(subject, a.Variable):
            checks.append(n.Call("||", tuple(n.Call(test, (value(subject),)) for test in ("ISIRI", "ISBLANK"))))
        if isinstance(predicate, a.Variable):
            checks.append(n.Call("ISIRI", (value(predicate),)))
        if isinstance(object_, a.Variable) and object_ not in solutions.bound:
            checks.append(n.Call("BOUND", (value(object_),)))
        rows = r.where(solutions, r.connect("&&", checks)) if checks else solutions
        names = []
        for slot in own:
            names.append(slot if isinstance(slot, a.Variable) else lowering.inputs.fresh())
            if isinstance(slot, str):
                rows = r.extend(rows, names[-1], value(slot))
        rows = r.arrange(rows, names)
        branches.append(Relation(rows.node, (*TRIPLE, *rows.columns[3:]), frozenset(TRIPLE)))
    return r.distinct(r.arrange(r.union(branches), TRIPLE))
