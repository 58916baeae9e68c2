"""A plan evaluated on one event at a time, by the same circuit as every other query.

Invariant: between events the circuit holds the static rows and nothing else. An event is pushed and then taken
back, so its cost does not depend on the size of the static data.
"""

from sparqlwatch.model.inputs import Matched
from sparqlwatch.model.plan import Registration
from sparqlwatch.model.provenance import token
from sparqlwatch.model.rows import Rows, ZSet, merge, negate
from sparqlwatch.model.settings import Limits
from sparqlwatch.model.stream_events import StreamEvent
from sparqlwatch.operators.circuit import Circuit, CircuitError
from sparqlwatch.operators.patterns import PatternIndex
from sparqlwatch.operators.render import Line
from sparqlwatch.operators.view import View

_OUTPUT = ""


def plain_name(event: StreamEvent) -> str:
    return event.name[1:-1] if event.name[0] == "<" else event.name


class Evaluation:
    """After a `CircuitError`, from the constructor or from `solutions`, it may not be used again."""

    def __init__(self, registration: Registration, limits: Limits) -> None:
        plan = registration.plan
        self._output, self._limits, self._source = plan.output, limits, plan.streams[0].iri
        patterns = {source.id: source.pattern for source in plan.inputs if isinstance(source, Matched)}
        self._feeds = [
            (feed.id, patterns[feed.input], feed.provenance) for feed in plan.feeds if feed.input in patterns
        ]
        self._traced = any(traced for _, _, traced in self._feeds)
        self._patterns = PatternIndex()
        for pattern in patterns.values():
            self._patterns.add(pattern)
        self._circuit = Circuit(limits)
        self._circuit.push({feed.id: registration.static_rows.get(feed.input, []) for feed in plan.feeds})
        self._circuit.push({part.id: list(self._circuit.add(part.id, part.node).items()) for part in plan.fragments})
        self._on_nothing = dict(self._circuit.add(_OUTPUT, plan.output.node))

    def solutions(self, event: StreamEvent) -> list[Line]:
        matched = self._patterns.match(event)
        column = (token(self._source, event.time, plain_name(event)),) if self._traced else ()
        feeds = {
            feed: [(row + column if traced else row, 1) for row in dict.fromkeys(matched[pattern])]
            for feed, pattern, traced in self._feeds
            if pattern in matched
        }
        rows = merge(dict(self._on_nothing), self._push(feeds).items())
        self._push({feed: negate(change) for feed, change in feeds.items()})
        return View(self._output, self._limits).apply(rows)[1] if rows else []

    def _push(self, feeds: dict[str, Rows]) -> ZSet:
        fragments, failures = self._circuit.push(feeds)
        changes: dict[str, ZSet] = {}
        if fragments and not failures:
            changes, failures = self._circuit.push({name: list(rows.items()) for name, rows in fragments.items()})
        if failures:
            raise CircuitError(min(failures.values()))
        return changes.get(_OUTPUT, {})
