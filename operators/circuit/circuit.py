"""Many queries over the same tables, kept up to date together.

Equal nodes are one operator. A push visits an operator only if a change reaches it, once, and after all that
it reads. An operator that fails takes with it the roots that depend on it, and nothing else.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import assert_never

from sparqlwatch.model import nodes, trees
from sparqlwatch.model.rows import Row, ZSet, consolidate
from sparqlwatch.model.settings import Limits
from sparqlwatch.operators.circuit import packed_table
from sparqlwatch.operators.circuit.closure import Closure
from sparqlwatch.operators.circuit.distinct import Distinct
from sparqlwatch.operators.circuit.group import Group
from sparqlwatch.operators.circuit.join import Join
from sparqlwatch.operators.circuit.linear import Extend, Filter, Project, Union
from sparqlwatch.operators.circuit.members import excluding, including
from sparqlwatch.operators.circuit.operator import NOTHING, CircuitError, Operator
from sparqlwatch.operators.circuit.packed_table import PackedTable
from sparqlwatch.operators.circuit.semijoin import Exists, LeftJoin, Minus
from sparqlwatch.operators.circuit.slice import Slice
from sparqlwatch.operators.circuit.sources import Scan, Values
from sparqlwatch.operators.circuit.time_filter import Clock, TimeFilter
from sparqlwatch.operators.circuit.work import Work
from sparqlwatch.operators.expressions import ExpressionLimitError
from sparqlwatch.operators.runtime.packed import AnyRows, Packed, packed

_BINARY: dict[type, type[Join | Minus]] = {
    nodes.Join: Join,
    nodes.LeftJoin: LeftJoin,
    nodes.Minus: Minus,
    nodes.Exists: Exists,
}


class Circuit:
    """Named roots over named tables. The rows that it gives are not copies: read them before the next push.

    Large tables and indexes are packed, and large contents are computed in parts, until it is told to `unpack`.
    """

    def __init__(self, limits: Limits) -> None:
        self._work = Work(limits)
        self.clock = Clock()
        self._tables: dict[str, ZSet | PackedTable] = {}
        self._operators: dict[nodes.Node, Operator] = {}
        self._roots: dict[str, Operator] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._roots

    def table(self, table: str) -> ZSet | PackedTable:
        """The table's present rows, read-only."""
        return self._tables.get(table) or {}

    def size(self) -> int:
        """In rows, of its tables and of what its operators make of them."""
        return sum(operator.size for operator in self._operators.values())

    def sizes(self) -> dict[str, int]:
        """The same for each root, with all that it shares."""
        return {name: sum(operator.size for operator in _below(root)) for name, root in self._roots.items()}

    def contents(self, name: str) -> ZSet:
        """The root's present rows. They are not stored, but computed from the nearest indexes."""
        return self._roots[name].contents() or {}

    def rows(self, name: str) -> Iterable[tuple[Row, int]]:
        """As `contents`, but a packed table is read a chunk at a time, and may repeat a row."""
        node = self._roots[name].node
        return (self.table(node.table) if isinstance(node, nodes.Scan) else self.contents(name)).items()

    def add(self, name: str, node: nodes.Node, rebuilding: bool = False, with_rows: bool = True) -> AnyRows:
        """Install a root, in place of any of that name. A `CircuitError` changes nothing.

        `rebuilding` says that the root was there before a recovery. `with_rows` has it give its contents, in which
        a row may come more than once.
        """
        self._work.rebuilding = rebuilding
        created: list[Operator] = []
        try:
            root = self._install(node, created)
            contents: AnyRows = ()
            if root.is_large and (with_rows or not isinstance(root, Scan)):
                contents = packed(root.entries())  # It also finds any row that the root fails on.
            elif with_rows:
                contents = root.rows().items()
        except Exception as error:
            self._collect(created.copy())
            raise CircuitError(_cause(error)) from error
        finally:
            self._work.rebuilding = False
            for operator in created:
                operator.change = NOTHING
        if self._roots.get(name) is not root:
            root.names = including(root.names, name)
            self.remove(name)
            self._roots[name] = root
        return contents

    def remove(self, name: str) -> None:
        """Remove the root, if there is one, and all that only it needed."""
        if (root := self._roots.pop(name, None)) is not None:
            root.names = excluding(root.names, name)
            self._collect([root])

    def push(self, changes: Mapping[str, AnyRows], now: int | None = None) -> tuple[dict[str, ZSet], dict[str, str]]:
        """Apply one atomic change of tables and time. Gives the roots that changed, and those that failed and went."""
        results: dict[str, ZSet] = {}
        failures: dict[str, str] = {}
        due: defaultdict[int, dict[Operator, None]] = defaultdict(dict)
        for woken in () if now is None else self.clock.advance(now):
            due[woken.depth][woken] = None
        for table, rows in changes.items():
            scan = self._operators.get(nodes.Scan(table))
            if scan is None and table not in self._tables and self._is_large_load(rows):
                self._tables[table] = PackedTable(rows if isinstance(rows, Packed) else packed(rows))
                continue
            change = _consolidated(rows)
            sound = self._store(table, change)
            if change and scan is not None:
                if sound:
                    scan.change = change
                    due[0][scan] = None
                else:
                    self._fail(scan, f"internal error: input {table} lost a row that it did not have", failures)

        changed: list[Operator] = []
        while due:
            level = due.pop(min(due))
            for operator in level:
                if failures and not operator.needed:
                    continue
                try:
                    if not (change := operator.step()):
                        continue
                    operator.change = change
                    changed.append(operator)
                    for arrangement in operator.arrangements:
                        arrangement.stage(change)
                        for reader in arrangement.concerned():
                            due[reader.depth][reader] = None
                except Exception as error:
                    self._fail(operator, _cause(error), failures)
                    continue
                for reader in operator.readers:
                    due[reader.depth][reader] = None
                if operator.filters:
                    for reader, part in operator.filters.deal(change):
                        reader.offer(part)
                        due[reader.depth][reader] = None
                for name in operator.names:
                    results[name] = change

        for operator in changed:
            operator.change = NOTHING
            for arrangement in operator.arrangements:
                arrangement.commit()
                arrangement.fit(self._work.pack)
        return results, failures

    def unpack(self) -> None:
        """Hold all rows as objects from now on. That takes more memory, and a change less time."""
        if self._work.pack:
            self._work.pack = False
            self._tables |= {name: consolidate(rows.items()) for name, rows in self._tables.items()}
            for operator in self._operators.values():
                for arrangement in operator.arrangements:
                    arrangement.fit(pack=False)

    def drop(self, table: str) -> None:
        """Forget a table that no root reads."""
        self._tables.pop(table, None)

    def _is_large_load(self, rows: AnyRows) -> bool:
        return self._work.pack and len(rows) >= packed_table.LEAST_ROWS and all(weight > 0 for _, weight in rows)

    def _store(self, table: str, change: ZSet) -> bool:
        """Gives whether the changed rows' weights are still positive."""
        rows, sound = self._tables.get(table), True
        if rows is None:
            rows = self._tables[table] = dict(change)
            sound = min(change.values(), default=0) >= 0
        elif isinstance(rows, PackedTable):
            rows.add(change)
        else:
            for row, weight in change.items():
                if total := rows.pop(row, 0) + weight:
                    rows[row] = total
                    if total < 0:
                        sound = False
        if not rows:
            del self._tables[table]
        elif self._work.pack and isinstance(rows, dict) and len(rows) >= packed_table.LEAST_ROWS:
            self._tables[table] = PackedTable(packed(rows.items()))
        return sound

    def _install(self, node: nodes.Node, created: list[Operator]) -> Operator:
        """Children first, with no recursion: a long basic graph pattern is a deep tree."""
        operators = self._operators
        ready: list[Operator] = []
        stack: list[tuple[nodes.Node, int | None]] = [(node, None)]
        while stack:
            node, arity = stack.pop()
            if arity is not None:
                first = len(ready) - arity
                operator = operators[node] = self._make(node, ready[first:])
                ready[first:] = [operator]
                created.append(operator)
                operator.attach()
                operator.change = operator.start()
            elif (known := operators.get(node)) is not None:
                ready.append(known)
            else:
                children = trees.children(node)
                stack.append((node, len(children)))
                stack += [(child, None) for child in reversed(children)]
        return ready[0]

    def _make(self, node: nodes.Node, children: list[Operator]) -> Operator:
        match node:
            case nodes.Scan():
                return Scan(node, self._tables)
            case nodes.Join() | nodes.LeftJoin() | nodes.Minus() | nodes.Exists():
                return _BINARY[type(node)](node, children[0], children[1], self._work)
            case nodes.Project():
                return Project(node, children[0])
            case nodes.Filter():
                return Filter(node, children[0])
            case nodes.TimeFilter():
                return TimeFilter(node, children[0], self.clock)
            case nodes.Extend():
                return Extend(node, children[0])
            case nodes.Union():
                return Union(node, *children)
            case nodes.Values():
                return Values(node)
            case nodes.Distinct(provenance=()):
                return Distinct(node, children[0])
            case nodes.Distinct() | nodes.Group():
                return Group(node, children[0], self._work.limits.monomials)
            case nodes.Slice():
                return Slice(node, children[0])
            case nodes.Closure():
                return Closure(node, children[0], self._work)
        assert_never(node)

    def _collect(self, candidates: list[Operator]) -> None:
        """Drop those that nothing needs, and then their children likewise."""
        while candidates:
            operator = candidates.pop()
            if not operator.needed and self._operators.pop(operator.node, None) is not None:
                operator.detach()
                candidates += operator.children

    def _fail(self, failed: Operator, cause: str, failures: dict[str, str]) -> None:
        dependents, seen = [failed], {failed}
        for operator in dependents:
            users = [arrangement.users for arrangement in operator.arrangements]
            for readers in (operator.readers, operator.filters or (), *users):
                dependents += [reader for reader in readers if reader not in seen]
                seen.update(readers)
        for name in [name for operator in dependents for name in operator.names]:
            failures[name] = cause
            self.remove(name)


def _below(root: Operator) -> set[Operator]:
    found, waiting = {root}, [root]
    while waiting:
        waiting += (new := set(waiting.pop().children) - found)
        found |= new
    return found


def _consolidated(rows: AnyRows) -> ZSet:
    distinct = dict(rows)
    return distinct if len(distinct) == len(rows) and all(distinct.values()) else consolidate(rows)


def _cause(error: Exception) -> str:
    if isinstance(error, CircuitError | ExpressionLimitError):
        return str(error)
    if isinstance(error, RecursionError):
        return "the query is nested too deeply"
    if isinstance(error, MemoryError):
        return "the query needs more memory than there is"
    return f"internal error: {type(error).__name__}: {error}"
