"""A plan's builders and probers, and the choice that `auto` makes.

Law: the plan's result over the rows passed on equals its result over all rows, after every step. Builders read
their feeds unfiltered and go first, so a held row is released in the very step that brings its match.
"""

from collections import Counter, defaultdict

from sparqlwatch.model.plan import Plan
from sparqlwatch.model.rows import Rows
from sparqlwatch.operators.bloom.builder import Builder
from sparqlwatch.operators.bloom.prober import Accuracy, Gate, Prober
from sparqlwatch.operators.runtime.stage import Context

_OFF = "bloom-off"

# What `auto` takes a row to save or cost, in about microseconds, for its arrival and its removal together.
_GAIN_STOPPED = 3.5
_GAIN_STOPPED_PARTITIONED = 6.0
_COST_PASSED = 1.0
_COST_RELEASED = 2.5
_COST_BUILT = 20.0
_COST_STEP = 10.0
_FIRST_CREDIT = 3_000.0
_MOST_CREDIT = 50_000.0


class Prefilters:
    """With `auto`, each gate has a credit of the work that it saved less the work that it made.

    A gate whose credit runs out is removed for good, since even watching its builder would cost.
    """

    def __init__(self, context: Context, plan: Plan) -> None:
        self._context, self._auto = context, plan.bloom == "auto"
        self._gain = _GAIN_STOPPED if plan.buckets == 1 else _GAIN_STOPPED_PARTITIONED
        off = set(context.store.names(_OFF))
        builders: dict[tuple[str, tuple[int, ...]], Builder] = {}
        gates: defaultdict[str, list[Gate]] = defaultdict(list)
        for number, prefilter in enumerate(plan.prefilters if plan.bloom != "off" else ()):
            if str(number) not in off:
                source = (prefilter.builder, prefilter.builder_columns)
                if source not in builders:
                    builders[source] = Builder(context, *source)
                gates[prefilter.prober].append(Gate(number, builders[source], prefilter.prober_columns))
        self._accuracy, self._reported = Accuracy(), -1
        self._probers = {feed: Prober(context, own, self._accuracy) for feed, own in gates.items()}
        self._credits = {gate: _FIRST_CREDIT for own in gates.values() for gate in own}
        self._builders = Counter(gate.builder for gate in self._credits)
        """With the number of gates that read each."""

    def apply(self, changes: dict[str, Rows], loads: dict[str, Rows]) -> tuple[dict[str, Rows], dict[str, Rows]]:
        """Filter one atomic step. Generations expire by the removals that a slide brings."""
        if not self._probers:
            return changes, loads
        inputs = changes | loads
        arrived = {
            builder: builder.apply(inputs[builder.feed], builder.feed in loads)
            for builder in self._builders
            if builder.feed in inputs
        }
        unfiltered, changes, loads = changes, dict(changes), dict(loads)
        for feed, prober in list(self._probers.items()):
            freed = [(gate, keys) for gate in prober.gates if (keys := arrived.get(gate.builder))]
            rows = prober.apply(inputs.get(feed, []), feed in loads, freed) if freed or feed in inputs else []
            if self._auto:
                for gate in [gate for gate in prober.gates if not self._pays(gate, unfiltered)]:
                    self._context.count("bloom_turned_off")
                    rows += self._remove(feed, gate)
            if feed in loads:
                loads[feed] = rows
            elif rows:
                changes[feed] = rows
            else:
                changes.pop(feed, None)
        self._report()
        return changes, loads

    def probed(self) -> list[str]:
        """The feeds whose rows it holds. A new object must be given a load of each."""
        return list(self._probers)

    def open(self) -> dict[str, Rows]:
        """Remove every gate for good, and give the rows that were held."""
        held: dict[str, Rows] = {}
        for feed, prober in list(self._probers.items()):
            held[feed] = [entry for gate in list(prober.gates) for entry in self._remove(feed, gate)]
        return held

    def clear(self) -> None:
        """Forget everything, also the rows that are held."""
        for table in self._context.store.tables():
            if table.startswith("bloom"):
                self._context.store.clear(table)
        self._probers.clear()

    def _pays(self, gate: Gate, changes: dict[str, Rows]) -> bool:
        """A builder's load is not charged: it is paid once, and says nothing of the steps to come."""
        built = sum(weight > 0 for _, weight in changes.get(gate.builder.feed, ())) / self._builders[gate.builder]
        if built or gate.tested or gate.released:
            gain = self._gain * (gate.stopped - gate.released)
            cost = _COST_PASSED * (gate.tested - gate.stopped) + _COST_RELEASED * gate.released + _COST_BUILT * built
            self._credits[gate] = min(self._credits[gate] + gain - cost - _COST_STEP, _MOST_CREDIT)
            gate.tested = gate.stopped = gate.released = 0
        return self._credits[gate] >= 0

    def _remove(self, feed: str, gate: Gate) -> Rows:
        """Give the rows that only this gate held back."""
        self._context.store.put(_OFF, str(gate.number), True)
        prober = self._probers[feed]
        prober.gates.remove(gate)
        rows = prober.apply([], False, [(gate, list(gate.waiting))])
        if not prober.gates:
            del self._probers[feed]
        self._builders[gate.builder] -= 1
        if not self._builders[gate.builder]:
            del self._builders[gate.builder]
            gate.builder.clear()
        return rows

    def _report(self) -> None:
        rate = 1_000_000 * self._accuracy.accepted // max(self._accuracy.absent, 1)
        if rate != self._reported:
            self._reported = rate
            self._context.gauge("bloom_false_positive_ppm", rate)
