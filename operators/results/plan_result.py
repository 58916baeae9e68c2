"""One plan in the result stage: the top of its algebra, and the result that its queries were last sent.

Invariant: what was sent, plus the change that is held back, is the present output of the circuit.
"""

from collections.abc import Iterable, Iterator
from typing import Literal

from msgspec import Struct, field

from sparqlwatch.model import commands
from sparqlwatch.model.commands import Ask
from sparqlwatch.model.inputs import Clause
from sparqlwatch.model.plan import Dependency, Output, PollInterval, Registration
from sparqlwatch.model.reports import Channel
from sparqlwatch.model.rows import Row, ZSet, consolidate, merge, negate
from sparqlwatch.model.terms import is_iri
from sparqlwatch.operators.circuit import Circuit
from sparqlwatch.operators.results.outbox import Recipient
from sparqlwatch.operators.results.render import Line
from sparqlwatch.operators.results.view import View
from sparqlwatch.operators.runtime.journal import Journal
from sparqlwatch.operators.runtime.stage import Context


class Definition(Struct, omit_defaults=True):
    """What the result stage needs of a plan. It never changes."""

    output: Output
    subplans: tuple[str, ...] = field(name="fragments")
    dependencies: tuple[tuple[Dependency, Clause, PollInterval], ...] = field(default=(), name="demands")
    windowed: bool = False
    report: Literal["changes", "istream", "dstream", "rstream"] = "changes"

    @classmethod
    def of(cls, registration: Registration) -> "Definition":
        plan = registration.plan
        clauses = {source.id: source for source in plan.inputs if isinstance(source, Clause)}
        dependencies = tuple(
            (d, clauses[d.clause], registration.intervals.get(d.clause, PollInterval())) for d in plan.dependencies
        )
        subplans = tuple(subplan.id for subplan in plan.subplans)
        return cls(plan.output, subplans, dependencies, bool(plan.windows), registration.report)


class Progress(Struct, omit_defaults=True):
    installed: bool = False
    published: bool = False
    group: int | None = None
    """Of its windows, once it is active."""
    window_end: int | None = None
    """Only in the state of release fd4679d."""
    error: tuple[str, str] | None = None
    """Its source and its cause."""
    asked: list[tuple[int, str | None]] = []
    """The dependencies that are being polled, each with the endpoint's term."""
    losses: int = 0
    """`KafkaFacts.losses` when its queries last got a snapshot."""


class PlanResult:
    """Its roots in the circuit are named `<plan id>` and `<plan id>/<role><dependency>`."""

    __slots__ = ("_circuit", "_context", "_held", "_view", "definition", "id", "progress", "recipients")

    def __init__(
        self, context: Context, circuit: Circuit, name: str, definition: Definition, progress: Progress
    ) -> None:
        self._context, self._circuit = context, circuit
        self.id, self.definition, self.progress = name, definition, progress
        self.recipients: dict[tuple[str, str], Recipient] = {}
        self._view: View | None = None
        self._held: tuple[ZSet, Journal] | None = None
        if definition.dependencies:
            journal = Journal(context.store, f"held/{name}")
            self._held = journal.load(), journal

    def save(self) -> None:
        self._context.store.put("progress", self.id, self.progress)

    def install(self) -> None:
        """Raises `CircuitError`."""
        rebuilding, self.progress.installed = self.progress.installed, True
        self._circuit.add(self.id, self.definition.output.node, rebuilding, with_rows=False)
        for index, (dependency, _, _) in enumerate(self.definition.dependencies):
            self._circuit.add(f"{self.id}/wanted{index}", dependency.wanted, rebuilding)
            self._circuit.add(f"{self.id}/missing{index}", dependency.missing, rebuilding)
        if self.progress.published:
            self.publish()

    def uninstall(self) -> None:
        for index, endpoint in self.progress.asked:
            self._ask(index, endpoint, [])
        roles = [
            f"/{role}{index}" for index in range(len(self.definition.dependencies)) for role in ("wanted", "missing")
        ]
        for root in (self.id + role for role in ("", *roles)):
            self._circuit.remove(root)
        if self._held:
            self._held[1].clear()
        self.progress.installed, self.progress.asked, self._view = False, [], None

    def publish(self) -> None:
        """Start the view from the result that the queries have, or are about to get."""
        self.progress.published = True
        self._view = View(self.definition.output, self._context.settings.limits)
        self._view.prime(self._sent())

    def snapshot(self) -> Iterable[Line]:
        assert self._view is not None
        return self._view.snapshot(self._sent())

    def settled(self) -> bool:
        """Whether every dependent clause has been answered for all that the rest of the plan asks of it."""
        return not any(
            self._circuit.contents(f"{self.id}/missing{n}") for n in range(len(self.definition.dependencies))
        )

    def advance(self, change: ZSet) -> tuple[list[Line], list[Line]]:
        """The removed and added lines, which are none while the plan is not settled."""
        assert self._view is not None
        if self._held:
            held, journal = self._held
            merge(held, change.items())
            if not self.settled():
                journal.append(list(change.items()), len(held), held.items)
                return [], []
            change = dict(held)
            held.clear()
            journal.clear()
        return self._view.apply(change) if change else ([], [])

    def ask(self, changes: dict[str, ZSet] | None = None) -> None:
        """Tell the endpoints of changed dependencies, or of all. Raises `UserError` if there are too many keys."""
        for index in range(len(self.definition.dependencies)):
            root = f"{self.id}/wanted{index}"
            if changes is not None and root not in changes:
                continue
            keys: dict[str | None, list[Row]] = {}
            for row in self._circuit.contents(root):
                keys.setdefault(row[0], []).append(row[1:])
            others = [asked for asked in self.progress.asked if asked[0] != index]
            before = [endpoint for dependency, endpoint in self.progress.asked if dependency == index]
            for endpoint in dict.fromkeys([*keys, *before] if changes is None else (row[0] for row in changes[root])):
                self._ask(index, endpoint, keys.get(endpoint, []))
            self.progress.asked = others + [(index, endpoint) for endpoint in keys]
            self.save()

    def _ask(self, index: int, endpoint: str | None, keys: list[Row]) -> None:
        _, clause, interval = self.definition.dependencies[index]
        url = endpoint[1:-1] if endpoint and is_iri(endpoint) else endpoint or "UNDEF"
        command = Ask(clause, url, keys, interval)
        limit = self._context.settings.found.record_limit(Channel.COMMANDS)
        self._context.write(Channel.COMMANDS, commands.record_key(command), commands.encode(command, limit))

    def _sent(self) -> Iterator[tuple[Row, int]]:
        rows = self._circuit.rows(self.id)
        yield from (
            consolidate([*rows, *negate(self._held[0].items())]).items() if self._held and self._held[0] else rows
        )
