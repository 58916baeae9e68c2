"""Join, by bucket: one partition of a GRACE hash join, kept up to date for every plan of a family.

Law: a subplan's result is the sum of its results in all buckets, because rows that can match share a bucket.
Each step gives exactly one outcome.
"""

from msgspec.structs import replace

from sparqlwatch.model.nodes import Node
from sparqlwatch.operators.circuit import CircuitError
from sparqlwatch.operators.circuit.tables import Tables
from sparqlwatch.operators.join.memory_watch import MemoryWatch
from sparqlwatch.operators.join.messages import Step, Steps
from sparqlwatch.operators.results.messages import Outcome, Outcomes
from sparqlwatch.operators.runtime import memory
from sparqlwatch.operators.runtime.packed import Packed, packed
from sparqlwatch.operators.runtime.placement import family_of
from sparqlwatch.operators.runtime.stage import Context, Logic, Stage


class Join(Logic):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._tables = Tables(context.store, context.settings.limits)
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

    def on_message(self, message: Steps) -> None:
        outcomes = [self._apply(step) for step in message.steps]
        self._tables.save()
        self.context.send(Stage.RESULT, message.family, Outcomes(message.bucket, message.buckets, outcomes))

    def on_timer(self) -> None:
        """The subplan goes on here until its queries, which the result stage stops, are suspended."""
        if name := self._watch.victim():
            outcome = Outcome(failures={name: memory.cause(self.context.settings.limits)})
            self.context.send(Stage.RESULT, family_of(self.context.key), Outcomes(0, 1, [outcome]))

    def close(self) -> None:
        self._watch.close()

    def on_abort(self, message: Steps, cause: str) -> None:
        """The result stage still needs an outcome for each step."""
        lost = [*self.context.store.names("fragment"), *(new.id for step in message.steps for new in step.install)]
        self._unreported = dict.fromkeys(lost, cause)
        for name in lost:
            self._tables.circuit.remove(name)
        steps = [Step(uninstall=step.uninstall, notices=step.notices) for step in message.steps]
        self.on_message(replace(message, steps=steps))

    def _apply(self, step: Step) -> Outcome:
        store, circuit = self.context.store, self._tables.circuit
        if step.window_end is not None:
            circuit.unpack()  # A window replaces all its rows in each RANGE.
        for name in step.uninstall:
            store.delete("fragment", name)
            circuit.remove(name)
        inputs = step.changes | {name: self._tables.replacement(name, rows) for name, rows in step.loads.items()}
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
