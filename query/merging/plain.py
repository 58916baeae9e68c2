"""The clauses whose answer follows from SPARQL alone, and so does not depend on how they are asked."""

from sparqlwatch.model.terms import XSD
from sparqlwatch.query import algebra as a
from sparqlwatch.query import traversal as t
from sparqlwatch.query.features import LABEL_SERVICE, is_hint
from sparqlwatch.query.writer.expressions import write_path

_MAGIC = (
    "<bif:",
    "<sql:",
    "<java:",
    "<tag:stardog:",
    "<http://www.bigdata.com/",
    "<http://jena.apache.org/",
    "<http://jena.hpl.hp.com/",
    "<http://www.ontotext.com/",
    "<http://www.openrdf.org/contrib/",
    "<http://franz.com/",
    "<http://qlever.cs.uni-freiburg.de/",
)
"""The namespaces of predicates that call a function of the store."""
INTEGER, DECIMAL, DATE_TIME = (XSD + name for name in ("integer", "decimal", "dateTime"))


def is_plain(pattern: a.Pattern, labels: bool) -> bool:
    """`labels` allows Wikibase's label service, which treats each row by itself."""
    for part in t.walk(pattern, into_services=False):
        match part:
            case a.Slice() | a.Reduced() | a.Include() | a.Options() | a.Reassign():
                return False
            case a.Service() if not labels or part.endpoint != LABEL_SERVICE:
                return False
            case a.Bgp(triples) if any(is_hint(each) or str(each.predicate).startswith(_MAGIC) for each in triples):
                return False
            case a.Path() if any(namespace in write_path(part.path) for namespace in _MAGIC):
                return False
        if not all(map(_is_determined, (e for top in t.expressions(part) for e in t.subexpressions(top)))):
            return False
    return True


def _is_determined(expression: a.Expression) -> bool:
    if isinstance(expression, a.Aggregate):
        return expression.function not in ("SAMPLE", "GROUP_CONCAT")
    return not isinstance(expression, a.Call) or (
        not expression.is_extension and t.is_repeatable(a.Call(expression.function))
    )
