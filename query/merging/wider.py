"""A clause as a filter and a projection of a wider query, which other clauses may have in common with it.

Only comparisons of a variable with IRIs, exact numbers or instants are taken out. Strings stay, as some stores tell
"a" from "a"^^xsd:string, and no answer shows which they hold.
"""

import re
from collections.abc import Collection

from sparqlwatch.model.merging import Relation, Test, Wider
from sparqlwatch.model.terms import Term, is_iri, split_literal
from sparqlwatch.query import algebra as a
from sparqlwatch.query import traversal as t
from sparqlwatch.query.clauses import pattern_clause
from sparqlwatch.query.merging.plain import DATE_TIME, DECIMAL, INTEGER, is_plain
from sparqlwatch.query.writer.selects import SelectParts, select_parts

_RELATIONS: dict[str, Relation] = {"=": "IN", "!=": "NOT_IN", "IN": "IN", "NOT_IN": "NOT_IN"}
_RELATIONS |= {"<": "<", "<=": "<=", ">": ">", ">=": ">="}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "=": "=", "!=": "!="}
_NUMBER = re.compile(r"-?[0-9]{1,15}(\.[0-9]{1,15})?")
_INSTANT = re.compile(
    r"[12][0-9]{3}-(0[1-9]|1[0-2])-[0-3][0-9]T([01][0-9]|2[0-3])(:[0-5][0-9]){2}(Z|[+-][01][0-9]:[0-5][0-9])"
)


def wider_of(
    pattern: a.Pattern,
    columns: tuple[a.Variable, ...],
    dataset: a.Dataset,
    base: str | None,
    bound: Collection[a.Variable] = (),
) -> Wider | None:
    parts = select_parts(pattern)
    if parts.variables is None:
        parts = SelectParts(pattern)
    if dataset.pragmas or parts.group or parts.selected or parts.values or not is_plain(pattern, labels=False):
        return None
    if (parts.uniqueness and parts.variables != columns) or any(variable.hidden for variable in columns):
        return None
    core, comparisons, kept = parts.where, [], []
    if isinstance(core, a.Filter):
        scope = t.visible(core)
        for conjunct in t.conjuncts(core.condition):
            if (found := _comparison(conjunct)) and found[0] in scope:
                comparisons.append(found)
            else:
                kept.append(conjunct)
        core = a.Filter(core.pattern, t.connect("&&", kept)) if kept else core.pattern
    remote = pattern_clause(core, None, bound=bound, dataset=dataset, base=base)
    places = {variable: place for place, variable in enumerate(remote.columns)}
    if not places or not places.keys() >= set(bound):
        return None
    tests = tuple(Test(places[variable], relation, terms) for variable, relation, terms in comparisons)
    clause, kept_columns = remote.clause, tuple(map(places.get, columns))
    is_one_group = select_parts(core).variables is None and clause.text.endswith("}")
    filter_at = len(clause.text) - 1 if is_one_group else 0
    distinct = bool(parts.uniqueness)
    return Wider(clause.text, clause.variables, tests, kept_columns, distinct, clause.values_at, filter_at=filter_at)


def _comparison(expression: a.Expression) -> tuple[a.Variable, Relation, tuple[Term, ...]] | None:
    match expression:
        case a.Call(function, (a.Constant() as constant, a.Variable() as variable)) if function in _MIRRORED:
            return _comparison(a.Call(_MIRRORED[function], (variable, constant)))
        case a.Call(function, (a.Variable() as variable, *others)) if function in _RELATIONS:
            terms = tuple(other.term for other in others if isinstance(other, a.Constant))
            kinds, relation = set(map(_kind, terms)), _RELATIONS[function]
            # Jena gives a row twice if it equals two members of a list, and Virtuoso gives a 1.0 that equals 1 as 1.
            is_one_value = len(terms) == 1 and None not in kinds and relation != "IN"
            is_sure = relation in ("IN", "NOT_IN") if kinds == {"iri"} else is_one_value
            if is_sure and len(set(terms)) == len(others):
                return variable, relation, terms
    return None


def _kind(term: Term) -> str | None:
    if is_iri(term):
        return "iri"
    text, datatype, _ = split_literal(term)
    if datatype == DATE_TIME:
        return "instant" if _INSTANT.fullmatch(text) else None
    return "number" if datatype in (INTEGER, DECIMAL) and _NUMBER.fullmatch(text) else None
