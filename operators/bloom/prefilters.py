"""A plan's builders and probers, and the choice that `auto` makes.

Law: the plan's result over the rows passed on equals its result over all rows, after every step. Builders read
their operands unfiltered and go first, so a held row is released in the very step that brings its match.
"""

from collections import Counter, defaultdict

from sparqlwatch.model.plan import Plan
from sparqlwatch.model.rows import Rows
from sparqlwatch.operators.bloom.builder import Builder
from sparqlwatch.operators.bloom.prober import Accuracy, ActivePrefilter, Prober
from sparqlwatch.operators.runtime.packed import AnyRows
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
    """With `auto`, each prefilter has a credit of the work that it saved less the work that it made.

    A prefilter whose credit runs out is removed for good, since even watching its builder would cost.
    """

    def __init__(self, context: Context, plan: Plan) -> None:
        self._context, self._auto = context, plan.bloom == "auto"
        self._gain = _GAIN_STOPPED if plan.buckets == 1 else _GAIN_STOPPED_PARTITIONED
        off = set(context.store.names(_OFF))
        builders: dict[tuple[str, tuple[int, ...]], Builder] = {}
        prefilters: defaultdict[str, list[ActivePrefilter]] = defaultdict(list)
        for number, planned in enumerate(plan.prefilters if plan.bloom != "off" else ()):
            if str(number) not in off:
                source = (planned.builder, planned.builder_columns)
                if source not in builders:
                    builders[source] = Builder(context, *source)
                prefilters[planned.prober].append(ActivePrefilter(number, builders[source], planned.prober_columns))
        self._accuracy, self._reported = Accuracy(), -1
        self._probers = {operand: Prober(context, own, self._accuracy) for operand, own in prefilters.items()}
        self._credits = {prefilter: _FIRST_CREDIT for own in prefilters.values() for prefilter in own}
        self._builders = Counter(prefilter.builder for prefilter in self._credits)
        """With the number of prefilters that read each."""

    def apply(
        self, changes: dict[str, AnyRows], loads: dict[str, AnyRows]
    ) -> tuple[dict[str, AnyRows], dict[str, AnyRows]]:
        """Filter one atomic step. Generations expire by the removals that a slide brings."""
        if not self._probers:
            return changes, loads
        inputs = changes | loads
        arrived = {
            builder: builder.apply(inputs[builder.operand], builder.operand in loads)
            for builder in self._builders
            if builder.operand in inputs
        }
        unfiltered, changes, loads = changes, dict(changes), dict(loads)
        for operand, prober in list(self._probers.items()):
            freed = [(prefilter, keys) for prefilter in prober.prefilters if (keys := arrived.get(prefilter.builder))]
            rows = prober.apply(inputs.get(operand, []), operand in loads, freed) if freed or operand in inputs else []
            if self._auto:
                for prefilter in [
                    prefilter for prefilter in prober.prefilters if not self._pays(prefilter, unfiltered)
                ]:
                    self._context.count("bloom_turned_off")
                    rows += self._remove(operand, prefilter)
            if operand in loads:
                loads[operand] = rows
            elif rows:
                changes[operand] = rows
            else:
                changes.pop(operand, None)
        self._report()
        return changes, loads

    def probed(self) -> list[str]:
        """The operands whose rows it holds. A new object must be given a load of each."""
        return list(self._probers)

    def open(self) -> dict[str, AnyRows]:
        """Remove every prefilter for good, and give the rows that were held."""
        held: dict[str, AnyRows] = {}
        for operand, prober in list(self._probers.items()):
            held[operand] = [
                entry for prefilter in list(prober.prefilters) for entry in self._remove(operand, prefilter)
            ]
        return held

    def clear(self) -> None:
        """Forget everything, also the rows that are held."""
        for table in self._context.store.tables():
            if table.startswith("bloom"):
                self._context.store.clear(table)
        self._probers.clear()

    def _pays(self, prefilter: ActivePrefilter, changes: dict[str, AnyRows]) -> bool:
        """A builder's load is not charged: it is paid once, and says nothing of the steps to come."""
        built = (
            sum(weight > 0 for _, weight in changes.get(prefilter.builder.operand, ()))
            / self._builders[prefilter.builder]
        )
        if built or prefilter.tested or prefilter.released:
            gain = self._gain * (prefilter.stopped - prefilter.released)
            cost = (
                _COST_PASSED * (prefilter.tested - prefilter.stopped)
                + _COST_RELEASED * prefilter.released
                + _COST_BUILT * built
            )
            self._credits[prefilter] = min(self._credits[prefilter] + gain - cost - _COST_STEP, _MOST_CREDIT)
            prefilter.tested = prefilter.stopped = prefilter.released = 0
        return self._credits[prefilter] >= 0

    def _remove(self, operand: str, prefilter: ActivePrefilter) -> Rows:
        """Give the rows that only this prefilter held back."""
        self._context.store.put(_OFF, str(prefilter.number), True)
        prober = self._probers[operand]
        prober.prefilters.remove(prefilter)
        rows = prober.apply([], False, [(prefilter, list(prefilter.waiting))])
        if not prober.prefilters:
            del self._probers[operand]
        self._builders[prefilter.builder] -= 1
        if not self._builders[prefilter.builder]:
            del self._builders[prefilter.builder]
            prefilter.builder.clear()
        return rows

    def _report(self) -> None:
        rate = 1_000_000 * self._accuracy.accepted // max(self._accuracy.absent, 1)
        if rate != self._reported:
            self._reported = rate
            self._context.gauge("bloom_false_positive_ppm", rate)
