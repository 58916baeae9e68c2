"""Plans evaluated on one event at a time, by the same circuit as every other query.

Invariant: between events a circuit holds its static rows and nothing else. An event is pushed and then taken back,
so its cost does not depend on the size of the static data, and plans that differ only in the constants of their
patterns can share one circuit.
"""

import re
from collections import OrderedDict
from collections.abc import Callable
from weakref import WeakValueDictionary, finalize

import msgspec
from msgspec import Struct

from sparqlwatch.model.fingerprint import fingerprint
from sparqlwatch.model.inputs import Matched, Pattern
from sparqlwatch.model.nodes import Node
from sparqlwatch.model.plan import Output, Registration
from sparqlwatch.model.provenance import token
from sparqlwatch.model.rows import Rows, ZSet, merge, negate
from sparqlwatch.model.settings import Limits
from sparqlwatch.model.stream_events import StreamEvent
from sparqlwatch.operators.circuit import Circuit, CircuitError
from sparqlwatch.operators.patterns.index import PatternIndex
from sparqlwatch.operators.results.render import Line
from sparqlwatch.operators.results.view import View

_MOST_COMPILED = 1024
_OUTPUT = "output"
_SCAN = re.compile(rb'\["Scan",("[^"]*")\]')
"""Only a Scan node has this text: no term is `Scan`, and quotes inside a term are escaped."""


class _Algebra(Struct, array_like=True):
    """Tables are named by number."""

    subplans: dict[str, Node]
    output: Output
    static: dict[str, Rows]


class Program(Struct, array_like=True):
    """What is stored of a plan. Each operand is a table, its pattern, and whether it has provenance."""

    operands: list[tuple[str, Pattern, bool]]
    shape: str
    algebra: bytes
    """The JSON of an `_Algebra`, whose fingerprint is `shape`."""


def program_of(registration: Registration) -> Program:
    plan, encode = registration.plan, msgspec.json.encode
    names = [*(operand.id for operand in plan.operands), *(subplan.id for subplan in plan.subplans)]
    tables = {name: str(number) for number, name in enumerate(names)}
    patterns = {source.id: source.pattern for source in plan.inputs if isinstance(source, Matched)}
    operands = [
        (tables[operand.id], patterns[operand.input], operand.provenance)
        for operand in plan.operands
        if operand.input in patterns
    ]
    static = {
        tables[operand.id]: rows for operand in plan.operands if (rows := registration.static_rows.get(operand.input))
    }
    algebra = encode(_Algebra({tables[part.id]: part.node for part in plan.subplans}, plan.output, static))
    algebra = _SCAN.sub(lambda scan: encode(["Scan", tables[msgspec.json.decode(scan[1])]]), algebra)
    return Program(operands, fingerprint(algebra), algebra)


def plain_name(event: StreamEvent) -> str:
    return event.name[1:-1] if event.name[0] == "<" else event.name


def _dismantle(circuit: Circuit, roots: list[str]) -> None:
    """Operators refer to each other, and cycles are collected late."""
    for root in roots:
        circuit.remove(root)


class _Shape:
    def __init__(self, encoded: bytes, limits: Limits) -> None:
        algebra = msgspec.json.decode(encoded, type=_Algebra)
        self._output, self._limits = algebra.output, limits
        circuit = self._circuit = Circuit(limits)
        circuit.unpack()
        finalize(self, _dismantle, circuit, [_OUTPUT, *algebra.subplans])
        circuit.push(algebra.static)
        circuit.push({name: list(circuit.add(name, node)) for name, node in algebra.subplans.items()})
        self._on_nothing = dict(circuit.add(_OUTPUT, algebra.output.node))

    def solutions(self, operands: dict[str, Rows], now: int) -> list[Line]:
        if self._circuit.clock.filters:
            merge(self._on_nothing, self._push({}, now).items())
        rows = merge(dict(self._on_nothing), self._push(operands).items())
        self._push({operand: negate(change) for operand, change in operands.items()})
        return View(self._output, self._limits).apply(rows)[1] if rows else []

    def _push(self, operands: dict[str, Rows], now: int | None = None) -> ZSet:
        subplans, failures = self._circuit.push(operands)
        changes: dict[str, ZSet] = {}
        if (subplans or now is not None) and not failures:
            changes, failures = self._circuit.push({name: list(rows.items()) for name, rows in subplans.items()}, now)
        if failures:
            raise CircuitError(min(failures.values()))
        return changes.get(_OUTPUT, {})


class Evaluator:
    """Keeps the plans that were used last compiled."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._plans: OrderedDict[str, tuple[list[tuple[str, Pattern, bool]], PatternIndex, _Shape]] = OrderedDict()
        self._shapes: WeakValueDictionary[str, _Shape] = WeakValueDictionary()

    def solutions(
        self, plan: str, load: Callable[[], Program], event: StreamEvent, source: str, now: int
    ) -> list[Line]:
        """Raises `CircuitError`."""
        if plan not in self._plans:
            self._compile(plan, load())
        self._plans.move_to_end(plan)
        operands, patterns, shape = self._plans[plan]
        matched = patterns.match(event)
        column = (token(source, event.time, plain_name(event)),) if any(traced for _, _, traced in operands) else ()
        tables = {
            table: [(row + column if traced else row, 1) for row in dict.fromkeys(matched[pattern])]
            for table, pattern, traced in operands
            if pattern in matched
        }
        try:
            return shape.solutions(tables, now)
        except CircuitError:
            # The circuit has lost its roots, and other plans may share it.
            self._plans.clear()
            self._shapes.clear()
            raise

    def forget(self, plan: str) -> None:
        self._plans.pop(plan, None)

    def _compile(self, plan: str, program: Program) -> None:
        shape = self._shapes.get(program.shape)
        if shape is None:
            shape = self._shapes[program.shape] = _Shape(program.algebra, self._limits)
        patterns = PatternIndex()
        for _, pattern, _ in program.operands:
            patterns.add(pattern)
        self._plans[plan] = program.operands, patterns, shape
        if len(self._plans) > _MOST_COMPILED:
            self._plans.popitem(last=False)
