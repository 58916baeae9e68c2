"""Walking and rewriting the algebra, and which variables a pattern binds."""

from collections.abc import Callable, Iterable, Iterator

from msgspec.structs import replace

from sparqlwatch.query import algebra as a

_UNREPEATABLE = frozenset({"RAND", "UUID", "STRUUID", "BNODE", "NOW"})


def children(pattern: a.Pattern) -> tuple[a.Pattern, ...]:
    """The operands of a pattern. The patterns of its EXISTS are not among them."""
    if isinstance(pattern, a.Bgp | a.Path | a.Values):
        return ()
    if isinstance(pattern, a.Join | a.Union):
        return pattern.patterns
    if isinstance(pattern, a.LeftJoin | a.Minus):
        return pattern.left, pattern.right
    return (pattern.pattern,)


def expressions(pattern: a.Pattern) -> tuple[a.Expression, ...]:
    """The expressions of this operator alone."""
    match pattern:
        case a.Filter() | a.LeftJoin():
            return () if pattern.condition is None else (pattern.condition,)
        case a.Extend():
            return (pattern.expression,)
        case a.OrderBy():
            return tuple(key.expression for key in pattern.keys)
        case a.Group():
            return tuple(aggregate for _, aggregate in pattern.aggregates)
    return ()


def subexpressions(expression: a.Expression) -> Iterator[a.Expression]:
    """The expression and all its parts, left to right. It does not enter the pattern of an EXISTS."""
    stack = [expression]
    while stack:
        yield (part := stack.pop())
        if isinstance(part, a.Call):
            stack.extend(reversed(part.arguments))
        elif isinstance(part, a.Aggregate) and part.argument is not None:
            stack.append(part.argument)


def is_repeatable(expression: a.Expression) -> bool:
    """Whether an endpoint gives the same value each time that it is asked."""
    return not any(isinstance(part, a.Call) and part.function in _UNREPEATABLE for part in subexpressions(expression))


def calls(expression: a.Expression, function: str) -> bool:
    return any(isinstance(part, a.Call) and part.function == function for part in subexpressions(expression))


def walk(pattern: a.Pattern, *, into_services: bool = True) -> Iterator[a.Pattern]:
    """The pattern and all patterns within it, those of EXISTS too, parents first."""
    stack = [pattern]
    while stack:
        yield (part := stack.pop())
        if into_services or not isinstance(part, a.Service):
            for expression in expressions(part):
                stack.extend(e.pattern for e in subexpressions(expression) if isinstance(e, a.Exists))
            stack.extend(reversed(children(part)))


def map_children(pattern: a.Pattern, function: Callable[[a.Pattern], a.Pattern]) -> a.Pattern:
    """The same operator, with `function` applied to its operands and to the patterns of its EXISTS."""

    def within(expression: a.Expression) -> a.Expression:
        match expression:
            case a.Exists():
                return a.Exists(function(expression.pattern))
            case a.Call():
                return replace(expression, arguments=tuple(map(within, expression.arguments)))
        return expression

    match pattern:
        case a.Bgp() | a.Path() | a.Values():
            return pattern
        case a.Join() | a.Union():
            return replace(pattern, patterns=tuple(map(function, pattern.patterns)))
        case a.LeftJoin(left, right, condition):
            return a.LeftJoin(function(left), function(right), condition and within(condition))
        case a.Minus(left, right):
            return a.Minus(function(left), function(right))
        case a.Filter(child, condition):
            return a.Filter(function(child), within(condition))
        case a.Extend(child, _, expression):
            return replace(pattern, pattern=function(child), expression=within(expression))
        case a.OrderBy(child, keys):
            return a.OrderBy(function(child), tuple(a.OrderKey(within(k.expression), k.descending) for k in keys))
        case a.Group(child, variables, aggregates):
            mapped = tuple((v, replace(g, argument=g.argument and within(g.argument))) for v, g in aggregates)
            return a.Group(function(child), variables, mapped)
    return replace(pattern, pattern=function(pattern.pattern))


def _own_slots(pattern: a.Pattern) -> Iterable[a.Slot]:
    match pattern:
        case a.Bgp(triples):
            return [slot for t in triples for slot in (t.subject, t.predicate, t.object)]
        case a.Path():
            return pattern.subject, pattern.object
        case a.Values() | a.Project():
            return pattern.variables
        case a.Graph() | a.Window():
            return (pattern.name,)
        case a.Extend():
            return (pattern.variable,)
        case a.Options():
            return pattern.tokens
        case a.Group():
            return (*pattern.keys, *(variable for variable, _ in pattern.aggregates))
    return ()


def in_scope(pattern: a.Pattern) -> tuple[a.Variable, ...]:
    """The variables that a solution may bind, hidden ones too, in the order of first use.

    The variable of `SERVICE ?endpoint` is read and not bound, so it is not among them.
    """
    found: list[a.Slot] = []
    stack: list[a.Pattern | a.Variable] = [pattern]
    while stack:
        part = stack.pop()
        if isinstance(part, a.Variable):
            found.append(part)
        elif isinstance(part, a.Extend):
            stack += part.variable, part.pattern
        elif isinstance(part, a.Minus):
            stack.append(part.left)
        else:
            found.extend(_own_slots(part))
            if not isinstance(part, a.Project | a.Group):
                stack.extend(reversed(children(part)))
    return tuple(dict.fromkeys(slot for slot in found if isinstance(slot, a.Variable)))


def visible(pattern: a.Pattern) -> tuple[a.Variable, ...]:
    """The variables of `SELECT *`."""
    return tuple(variable for variable in in_scope(pattern) if not variable.hidden)


def certainly_bound(pattern: a.Pattern) -> frozenset[a.Variable]:
    """Variables that every solution binds."""
    match pattern:
        case a.Bgp() | a.Path():
            return frozenset(in_scope(pattern))
        case a.Values(variables, rows):
            return frozenset(v for i, v in enumerate(variables) if all(row[i] is not None for row in rows))
        case a.Join(patterns):
            return frozenset().union(*map(certainly_bound, patterns))
        case a.Union(patterns):
            return frozenset.intersection(*map(certainly_bound, patterns))
        case a.LeftJoin() | a.Minus():
            return certainly_bound(pattern.left)
        case a.Graph(a.Variable() as name, child) | a.Window(a.Variable() as name, child):
            return certainly_bound(child) | {name}
        case a.Reassign(child, variable):
            return certainly_bound(child) - {variable}
        case a.Extend(child, variable, expression):
            bound = certainly_bound(child)
            return bound | {variable} if isinstance(expression, a.Constant) or expression in bound else bound
        case a.Project(child, variables):
            return certainly_bound(child).intersection(variables)
        case a.Group(child, keys, aggregates):
            counts = (variable for variable, aggregate in aggregates if aggregate.function == "COUNT")
            return certainly_bound(child).intersection(keys).union(counts)
        case a.Service() if pattern.silent or pattern.is_feature:
            return frozenset()
    return certainly_bound(pattern.pattern)


def mentioned(item: a.Pattern | a.Expression) -> frozenset[a.Variable]:
    """Every variable that occurs anywhere in a pattern or expression, in scope or not."""
    if isinstance(item, a.Variable | a.Constant | a.Call | a.Exists | a.Aggregate):
        item = a.Filter(a.Bgp(), item)
    found: list[object] = []
    for part in walk(item):
        found.extend(_own_slots(part))
        if isinstance(part, a.Service):
            found.append(part.endpoint)
        for expression in expressions(part):
            found.extend(subexpressions(expression))
    return frozenset(slot for slot in found if isinstance(slot, a.Variable))


def join(patterns: Iterable[a.Pattern]) -> a.Pattern:
    """The join of any number of patterns, flattened, with no empty group."""
    parts: list[a.Pattern] = []
    for pattern in patterns:
        if isinstance(pattern, a.Join):
            parts.extend(pattern.patterns)
        elif not isinstance(pattern, a.Bgp) or pattern.triples:
            parts.append(pattern)
    return a.Join(tuple(parts)) if len(parts) > 1 else parts[0] if parts else a.Bgp()


def connect(operator: str, operands: list[a.Expression]) -> a.Expression:
    """One or more operands under `&&` or `||`. Both are associative, so the tree is balanced and stays shallow."""
    if len(operands) == 1:
        return operands[0]
    middle = (len(operands) + 1) // 2
    return a.Call(operator, (connect(operator, operands[:middle]), connect(operator, operands[middle:])))


def conjuncts(condition: a.Expression) -> list[a.Expression]:
    """The operands of a tree of `&&`."""
    if isinstance(condition, a.Call) and condition.function == "&&":
        return [part for argument in condition.arguments for part in conjuncts(argument)]
    return [condition]
