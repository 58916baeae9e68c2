"""The algebra of model/nodes.py by its definitions, over plain lists of rows, and random trees of it."""

from collections import Counter, defaultdict

from sparqlwatch.model import nodes as n
from sparqlwatch.model.terms import FALSE, TRUE, XSD

TABLES = ("a", "b", "c")
WIDTH = 3


def number(value):
    return f'"{value}"^^<{XSD}integer>'


def value(term):
    """Unbound, then the numbers, then the booleans."""
    special = {None: -1, FALSE: 10**12, TRUE: 10**12 + 1}
    return special[term] if term in special else int(term.split('"')[1])


def expression(e, row):
    if isinstance(e, n.Column):
        return row[e.index]
    values = [expression(argument, row) for argument in e.arguments]
    if e.function == "BOUND":
        return FALSE if values[0] is None else TRUE
    if None in values:
        return None
    if e.function == "!":
        return FALSE if values[0] == TRUE else TRUE
    assert e.function == "SAMETERM"
    return TRUE if values[0] == values[1] else FALSE


def merged(node, left, right):
    on = node.on
    bound = [(a, b) for a, b in on.loose if left[a] is not None and right[b] is not None]
    if any(left[a] != right[b] for a, b in (*on.keys, *bound)):
        return None
    if isinstance(node, n.Minus) and not on.keys and not bound:
        return None
    row = list(left)
    for a, b in on.loose:
        row[a] = row[a] or right[b]
    row = (*row, *(right[column] for column in on.carry))
    return row if on.condition is None or expression(on.condition, row) == TRUE else None


def in_order(rows, order, width=None):
    def key(row):
        return [value(row[k.column]) * (-1 if k.descending else 1) for k in order], [t or "" for t in row[:width]]

    return sorted(rows, key=key)


def grouped(rows, columns):
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[column] for column in columns)].append(row)
    return groups


def rows_of(node, tables):
    match node:
        case n.Scan():
            return list(tables[node.table].elements())
        case n.Values():
            return list(node.rows)
        case n.Union():
            return [row for child in node.children for row in rows_of(child, tables)]
        case n.Join() | n.LeftJoin() | n.Minus() | n.Exists():
            return binary(node, rows_of(node.left, tables), rows_of(node.right, tables))
    rows = rows_of(node.child, tables)
    match node:
        case n.Project():
            return [tuple(None if column is None else row[column] for column in node.columns) for row in rows]
        case n.Filter():
            return [row for row in rows if expression(node.condition, row) == TRUE]
        case n.Extend():
            return [(*row, expression(node.expression, row)) for row in rows]
        case n.Distinct():
            return list({row[: node.width] for row in rows})
        case n.Group():
            groups = grouped(rows, node.keys) if node.keys else {(): rows}
            return [(*key, number(len(members))) for key, members in groups.items()]
        case n.Slice():
            end = None if node.limit is None else node.offset + node.limit
            parts = grouped(rows, node.partition).values()
            return [row for part in parts for row in in_order(part, node.order)[node.offset : end]]
    paths = edges = {row[: 2 + node.scope] for row in rows}
    while more := {(p[0], *e[1:]) for p in paths for e in edges if p[1] == e[0] and p[2:] == e[2:]} - paths:
        paths = paths | more
    return [path for path in paths if node.start in (None, path[0])]


def binary(node, lefts, rights):
    result = []
    for left in lefts:
        matches = [row for right in rights if (row := merged(node, left, right)) is not None]
        match node:
            case n.Join():
                result += matches
            case n.LeftJoin():
                result += matches or [left + (None,) * len(node.on.carry)]
            case n.Minus():
                result += [] if matches else [left]
            case n.Exists():
                result.append((*left, TRUE if matches else FALSE))
    return result


def random_row(rng, width=WIDTH, values=4):
    return tuple(None if rng.random() < 0.15 else number(rng.randrange(values)) for _ in range(width))


def random_change(rng, table, new_row, size=10):
    """Change `table`, a Counter, and give the change as it might arrive: not consolidated."""
    change = []
    for _ in range(rng.choice((1, 1, 2, 6))):
        if rng.random() * size < table.total():
            row, weight = rng.choice(list(table.elements())), -1
        else:
            row, weight = new_row(), rng.choice((1, 1, 1, 2))
        table[row] += weight
        change.append((row, weight))
    rng.shuffle(change)
    return change


def random_order(rng, width):
    return tuple(n.SortKey(column, rng.random() < 0.5) for column in rng.sample(range(width), rng.randint(1, 2)))


def random_condition(rng, width):
    a, b = (n.Column(rng.randrange(width)) for _ in range(2))
    test = rng.choice((n.Call("BOUND", (a,)), n.Call("SAMETERM", (a, b))))
    return rng.choice((test, n.Call("!", (test,))))


def random_node(rng, depth):
    """A tree whose rows have WIDTH columns."""
    if not depth:
        if rng.random() < 0.1:
            return n.Values(tuple(random_row(rng) for _ in range(rng.randrange(4))))
        return n.Scan(rng.choice(TABLES))

    def child():
        return random_node(rng, rng.randrange(depth))

    def columns(most):
        return tuple(rng.sample(range(WIDTH), rng.randint(0, most)))

    def fitted(node, width):
        kept = rng.sample([*range(width), None, None, None][: max(width, WIDTH)], WIDTH)
        return n.Project(node, tuple(kept))

    kind = rng.choice((n.Join, n.LeftJoin, n.Minus, n.Exists)) if rng.random() < 0.55 else None
    if kind:
        pairs = list(zip(columns(3), rng.sample(range(WIDTH), WIDTH), strict=False))
        keys, carry = rng.randint(0, len(pairs)), columns(2)
        condition = random_condition(rng, WIDTH + len(carry)) if rng.random() < 0.3 else None
        node = kind(child(), child(), n.On(tuple(pairs[:keys]), tuple(pairs[keys:]), carry, condition))
        return fitted(node, WIDTH + {n.Minus: 0, n.Exists: 1}.get(kind, len(carry)))
    width, keys, scope = rng.randint(0, WIDTH), columns(2), rng.randint(0, 1)
    return rng.choice(
        (
            lambda: n.Filter(child(), random_condition(rng, WIDTH)),
            lambda: fitted(n.Extend(child(), random_condition(rng, WIDTH)), WIDTH + 1),
            lambda: n.Union(tuple(child() for _ in range(rng.randint(0, 3)))),
            lambda: fitted(n.Distinct(child(), width), width),
            lambda: fitted(n.Group(child(), keys, (n.Aggregate("COUNT", None, columns=(0, 1, 2)),)), len(keys) + 1),
            lambda: n.Slice(child(), random_order(rng, WIDTH), rng.randrange(3), rng.choice((None, 0, 1, 4)), keys[:1]),
            lambda: fitted(n.Closure(child(), scope, rng.choice((None, None, number(0)))), 2 + scope),
        )
    )()


def expected(node, tables):
    return dict(Counter(rows_of(node, tables)))
