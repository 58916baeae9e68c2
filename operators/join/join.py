"""Join, by bucket: one partition of a GRACE hash join, kept up to date for every plan of a family.

Law: a subplan's result is the sum of its results in all buckets, because rows that can match share a bucket.
Each step gives exactly one outcome.
"""

from collections.abc import Iterator

from msgspec.structs import replace

from sparqlwatch.model.nodes import Node
from sparqlwatch.operators.circuit import CircuitError
from sparqlwatch.operators.circuit.tables import Tables
from sparqlwatch.operators.join.memory_watch import MemoryWatch
from sparqlwatch.operators.join.messages import Delivery, Step, Steps, ToJoin
from sparqlwatch.operators.join.windows import WindowRows
from sparqlwatch.operators.results.messages import Outcome, Outcomes
from sparqlwatch.operators.runtime import memory
from sparqlwatch.operators.runtime.journal import Queue
from sparqlwatch.operators.runtime.packed import Packed, concatenated, packed
from sparqlwatch.operators.runtime.placement import family_of
from sparqlwatch.operators.runtime.stage import Context, Logic, Stage


class Join(Logic):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._windows = WindowRows(context.store)
        self._waiting: Queue[Steps] = Queue(context.store, "waiting", Steps)
        self._tables = Tables(context.store, context.settings.limits, unstored=self._windows.tables)
        if self._windows.tables:
            self._tables.circuit.unpack()
            self._tables.circuit.push(self._windows.drain())
        self._unreported: dict[str, str] = {}
        """Subplans that could not be rebuilt, as under a lower limit, or lost a step. They fail with the next step."""
        self._watch = MemoryWatch(context, self._tables.circuit)
        node: Node
        for name, node in context.store.items("fragment", Node):
            try:
                self._tables.circuit.add(name, node, rebuilding=True)
            except CircuitError as error:
                self._unreported[name] = str(error)
        self._watch.count(self._tables.circuit.size())

    def on_message(self, message: ToJoin) -> None:
        for steps in self._ready(message):
            self._run(steps)

    def on_timer(self) -> None:
        """The subplan goes on here until its queries, which the result stage stops, are suspended."""
        if name := self._watch.victim():
            outcome = Outcome(failures={name: memory.cause(self.context.settings.limits)})
            self.context.send(Stage.RESULT, family_of(self.context.key), Outcomes(0, 1, [outcome]))

    def close(self) -> None:
        self._watch.close()

    def on_abort(self, message: ToJoin, cause: str) -> None:
        """The result stage still needs an outcome for each step."""
        lost = self.context.store.names("fragment")
        for name in lost:
            self._tables.circuit.remove(name)
        for name in list(self._windows.tables):
            self._windows.drop_table(name)
            self._tables.drop(name)
        self._unreported = dict.fromkeys(lost, cause)
        for steps in self._ready(message):
            self._unreported |= {new.id: cause for step in steps.steps for new in step.install}
            bare = [Step(uninstall=s.uninstall, notices=s.notices, group=s.group, moves=s.moves) for s in steps.steps]
            self._run(replace(steps, steps=bare))

    def _ready(self, message: ToJoin) -> Iterator[Steps]:
        """Steps wait for the rows that they need, which come another way."""
        if isinstance(message, Delivery):
            self._windows.take(message)
        elif not self._waiting and self._windows.has_all_for(message):
            yield message
        else:
            self._waiting.push(message)
        while self._waiting and self._windows.has_all_for(self._waiting.first()):
            yield self._waiting.pop()

    def _run(self, message: Steps) -> None:
        outcomes = [self._apply(step) for step in message.steps]
        if message.closed:
            self._unreported |= self._tables.push(self._windows.drain())[1]  # Released rows, which change no result.
        for name in self._windows.finish(message):
            self._tables.keep(name)
        self._tables.save()
        if outcomes:
            self.context.send(Stage.RESULT, message.family, Outcomes(message.bucket, message.buckets, outcomes))

    def _apply(self, step: Step) -> Outcome:
        store, circuit = self.context.store, self._tables.circuit
        if step.window_end is not None:
            circuit.unpack()  # A window replaces all its rows in each RANGE.
        for name in step.uninstall:
            store.delete("fragment", name)
            circuit.remove(name)
        inputs = step.changes | {name: self._tables.replacement(name, rows) for name, rows in step.loads.items()}
        for name in step.loads:
            self._windows.drop_table(name)
        self._windows.add_tables(step.tables)
        for move in step.moves:
            self._windows.move(step.group, move)
        for name, change in self._windows.drain().items():
            inputs[name] = concatenated([inputs[name], change]) if name in inputs else change
        self.context.count("join_rows", sum(map(len, inputs.values())))
        changes, failures = self._tables.push(inputs)
        failures, self._unreported = failures | self._unreported, {}
        rows = {name: packed(change.items()) for name, change in changes.items() if change}
        for subplan in step.install:
            try:
                if first := circuit.add(subplan.id, subplan.node):
                    rows[subplan.id] = first if isinstance(first, Packed) else packed(first)
                store.put("fragment", subplan.id, subplan.node)
            except CircuitError as error:
                failures[subplan.id] = str(error)
        for subplan in step.replace:
            if subplan.id in circuit:
                try:
                    circuit.add(subplan.id, subplan.node, rebuilding=True, with_rows=False)
                    store.put("fragment", subplan.id, subplan.node)
                except CircuitError as error:
                    circuit.remove(subplan.id)
                    failures[subplan.id] = str(error)
        for name in failures:
            store.delete("fragment", name)
        self._watch.count(sum(map(len, (*inputs.values(), *rows.values()))))
        return Outcome(rows, failures, step.uninstall, step.notices, step.window_end, step.group)
