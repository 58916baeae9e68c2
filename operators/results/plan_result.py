"""One plan in the result stage: the top of its algebra, and the result that its queries were last sent.

Invariant: what was sent, plus the change that is held back, is the present output of the circuit.
"""

from typing import Literal

from msgspec import Struct

from sparqlwatch.model import commands
from sparqlwatch.model.commands import Ask
from sparqlwatch.model.inputs import Clause
from sparqlwatch.model.plan import Demand, Output, Pace, Registration
from sparqlwatch.model.reports import Channel
from sparqlwatch.model.rows import Row, ZSet, merge, negate
from sparqlwatch.model.terms import is_iri
from sparqlwatch.operators.circuit import Circuit
from sparqlwatch.operators.results.outbox import Member
from sparqlwatch.operators.results.render import Line
from sparqlwatch.operators.results.view import View
from sparqlwatch.operators.runtime.journal import Journal
from sparqlwatch.operators.runtime.stage import Context


class Terms(Struct, omit_defaults=True):
    """What the result stage needs of a plan. It never changes."""

    output: Output
    fragments: tuple[str, ...]
    demands: tuple[tuple[Demand, Clause, Pace], ...] = ()
    windowed: bool = False
    report: Literal["changes", "istream", "dstream", "rstream"] = "changes"

    @classmethod
    def of(cls, registration: Registration) -> "Terms":
        plan = registration.plan
        clauses = {source.id: source for source in plan.inputs if isinstance(source, Clause)}
        demands = tuple((d, clauses[d.clause], registration.paces.get(d.clause, Pace())) for d in plan.demands)
        fragments = tuple(fragment.id for fragment in plan.fragments)
        return cls(plan.output, fragments, demands, bool(plan.windows), registration.report)


class Progress(Struct, omit_defaults=True):
    installed: bool = False
    published: bool = False
    window_end: int | None = None
    error: tuple[str, str] | None = None
    """Its source and its cause."""
    asked: list[tuple[int, str | None]] = []
    """The demands that are being polled, each with the endpoint's term."""


class Standing:
    """Its roots in the circuit are named `<plan id>` and `<plan id>/<role><demand>`."""

    __slots__ = ("_circuit", "_context", "_held", "_view", "id", "members", "progress", "terms")

    def __init__(self, context: Context, circuit: Circuit, name: str, terms: Terms, progress: Progress) -> None:
        self._context, self._circuit = context, circuit
        self.id, self.terms, self.progress = name, terms, progress
        self.members: dict[tuple[str, str], Member] = {}
        self._view: View | None = None
        self._held: tuple[ZSet, Journal] | None = None
        if terms.demands:
            journal = Journal(context.store, f"held/{name}")
            self._held = journal.load(), journal

    def save(self) -> None:
        self._context.store.put("progress", self.id, self.progress)

    def install(self) -> None:
        """Raises `CircuitError`."""
        self.progress.installed = True
        self._circuit.add(self.id, self.terms.output.node)
        for index, (demand, _, _) in enumerate(self.terms.demands):
            self._circuit.add(f"{self.id}/wanted{index}", demand.wanted)
            self._circuit.add(f"{self.id}/missing{index}", demand.missing)
        if self.progress.published:
            self.publish()

    def uninstall(self) -> None:
        for index, endpoint in self.progress.asked:
            self._ask(index, endpoint, [])
        roles = [f"/{role}{index}" for index in range(len(self.terms.demands)) for role in ("wanted", "missing")]
        for root in (self.id + role for role in ("", *roles)):
            self._circuit.remove(root)
        if self._held:
            self._held[1].clear()
        self.progress.installed, self.progress.asked, self._view = False, [], None

    def publish(self) -> None:
        """Start the view from the result that the queries have, or are about to get."""
        self.progress.published = True
        self._view = View(self.terms.output, self._context.settings.limits)
        self._view.prime(self._sent())

    def snapshot(self) -> list[Line]:
        assert self._view is not None
        return self._view.snapshot(self._sent())

    def settled(self) -> bool:
        """Whether every dependent clause has been answered for all that the rest of the plan asks of it."""
        return not any(self._circuit.contents(f"{self.id}/missing{n}") for n in range(len(self.terms.demands)))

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
        """Tell the endpoints of changed demands, or of all. Raises `UserError` if there are too many keys."""
        for index in range(len(self.terms.demands)):
            root = f"{self.id}/wanted{index}"
            if changes is not None and root not in changes:
                continue
            keys: dict[str | None, list[Row]] = {}
            for row in self._circuit.contents(root):
                keys.setdefault(row[0], []).append(row[1:])
            others = [asked for asked in self.progress.asked if asked[0] != index]
            before = [endpoint for demand, endpoint in self.progress.asked if demand == index]
            for endpoint in dict.fromkeys([*keys, *before] if changes is None else (row[0] for row in changes[root])):
                self._ask(index, endpoint, keys.get(endpoint, []))
            self.progress.asked = others + [(index, endpoint) for endpoint in keys]
            self.save()

    def _ask(self, index: int, endpoint: str | None, keys: list[Row]) -> None:
        _, clause, pace = self.terms.demands[index]
        url = endpoint[1:-1] if endpoint and is_iri(endpoint) else endpoint or "UNDEF"
        command = Ask(clause, url, keys, pace)
        self._context.write(Channel.COMMANDS, commands.record_key(command), commands.encode(command))

    def _sent(self) -> ZSet:
        rows = self._circuit.contents(self.id)
        return merge(dict(rows), negate(self._held[0].items())) if self._held and self._held[0] else rows
