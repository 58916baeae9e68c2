"""How large a query may be. Within these limits, a recursive pass over the algebra cannot exhaust the stack."""

from sparqlwatch.query import algebra as a
from sparqlwatch.query.grammar.problem import Problem
from sparqlwatch.query.traversal import children, expressions

MAX_CHARACTERS = 250_000
MAX_NESTING = 32
"""Of brackets of any kind."""
MAX_DEPTH = 100
"""Of operators. A join of n patterns counts n, since it is evaluated two at a time."""
MAX_WIDTH = 1000
"""The branches of one UNION or path alternative, and the variables of one VALUES, SELECT, GROUP BY or ORDER BY."""

TOO_DEEP = (
    f"the query chains more than {MAX_DEPTH} operations, which is the limit: "
    "each joined pattern, OPTIONAL, MINUS, BIND, path step and arithmetic operator counts as one"
)


def check_width(count: int, what: str) -> None:
    if count > MAX_WIDTH:
        raise Problem(f"{count:,} {what} are more than the limit of {MAX_WIDTH:,}")


def check_depth(root: a.Pattern | a.Expression) -> None:
    """The triples within a SERVICE are free: the endpoint joins them."""
    stack: list[tuple[a.Pattern | a.Expression | a.PropertyPath, int, bool]] = [(root, 1, False)]
    while stack:
        item, depth, remote = stack.pop()
        parts: tuple[a.Pattern | a.Expression | a.PropertyPath, ...] = ()
        match item:
            case a.Bgp(triples):
                depth += 0 if remote else len(triples) - 1
            case a.Variable() | a.Constant() | str() | a.NegatedSet():
                pass
            case a.Service(_, pattern) | a.Exists(pattern):
                parts, remote = (pattern,), remote or isinstance(item, a.Service)
            case a.Join(patterns):
                parts = patterns
                depth += len(parts) - 2
            case a.Sequence(paths):
                parts = paths
                depth += len(parts) - 2
            case a.Call():
                parts = item.arguments
            case a.Aggregate():
                parts = () if item.argument is None else (item.argument,)
            case a.Path() | a.Inverse() | a.Repeat():
                parts = (item.path,)
            case a.Alternative():
                parts = item.paths
            case _:
                parts = children(item) + expressions(item)
        if depth > MAX_DEPTH:
            raise Problem(TOO_DEEP)
        for part in parts:
            stack.append((part, depth + 1, remote))
