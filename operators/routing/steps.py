"""A family's steps on their way to its buckets: through the Bloom prefilters, and then the partitioner.

Invariant: every bucket gets every step, in the same order, even when its share is empty. The n-th outcomes
of all buckets therefore belong to one true state, and the result stage needs no clock to find them.
"""

from collections.abc import Mapping

from msgspec.structs import replace

from sparqlwatch.model.plan import Operand, Plan
from sparqlwatch.operators.bloom import Prefilters
from sparqlwatch.operators.join.messages import Step, Steps
from sparqlwatch.operators.results.messages import Notice
from sparqlwatch.operators.routing.partition import Partitioner, Share
from sparqlwatch.operators.runtime.placement import bucket_key
from sparqlwatch.operators.runtime.stage import Context, Stage

_BUCKETS, _SHARED = "buckets", "shared"


class StepSender:
    """`operands` are those that the family holds, and their owner keeps them current."""

    def __init__(self, context: Context, operands: Mapping[str, Operand]) -> None:
        self._context, self._operands = context, operands
        self.prefilters: Prefilters | None = None
        self._unsent: list[list[Step]]
        self._use_buckets(*context.store.get(_BUCKETS, "", tuple[int, bool]) or (1, False))

    def fix_buckets(self, plan: Plan) -> None:
        """The first plan decides, as all the plans of a family are partitioned alike."""
        if not self._context.store.names(_BUCKETS):
            layout = plan.buckets, any(operand.spreadable for operand in plan.operands) and not self._is_shared
            self._context.store.put(_BUCKETS, "", layout)
            self._use_buckets(*layout)

    def forget_buckets(self) -> None:
        self._context.store.delete(_BUCKETS, "")
        self._context.store.delete(_SHARED, "")

    def share(self) -> None:
        """Prefilters and hot keys rest on how one plan reads its operands. They end when another may read them too."""
        if not self._is_shared:
            self._context.store.put(_SHARED, "", True)
            self.open_prefilters()
            self.stop_prefilters()
            if self._context.store.names(_BUCKETS):
                self._add_shares(Step(), self._partitioner.stop_spreading())
                self._context.store.put(_BUCKETS, "", (len(self._unsent), False))

    @property
    def _is_shared(self) -> bool:
        return bool(self._context.store.names(_SHARED))

    def start_prefilters(self, plan: Plan) -> None:
        if plan.prefilters and plan.bloom != "off" and not self._is_shared:
            self.prefilters = Prefilters(self._context, plan)

    def open_prefilters(self) -> None:
        """Release all held rows."""
        if self.prefilters and (held := {name: rows for name, rows in self.prefilters.open().items() if rows}):
            self.add(Step(held))

    def stop_prefilters(self) -> None:
        if self.prefilters:
            self.prefilters.clear()
            self.prefilters = None

    def notify(self, *notices: Notice) -> None:
        if notices:
            self.add(Step(notices=list(notices)))

    def add(self, step: Step) -> None:
        changes, loads = step.changes, step.loads
        shares: list[Share] = [({}, {})] * len(self._unsent)
        if changes or loads or step.window_end is not None:
            if self.prefilters:
                changes, loads = self.prefilters.apply(changes, loads)
            shares = self._partitioner.split(self._operands, changes, loads)
        self._add_shares(step, shares)

    def flush(self) -> None:
        family, buckets = self._context.key, len(self._unsent)
        if self._unsent[0]:
            for bucket, steps in enumerate(self._unsent):
                key = bucket_key(family, bucket, buckets)
                self._context.send(Stage.JOIN, key, Steps(family, bucket, buckets, steps))
            self._unsent = [[] for _ in range(buckets)]

    def _add_shares(self, step: Step, shares: list[Share]) -> None:
        for bucket, (steps, (changes, loads)) in enumerate(zip(self._unsent, shares, strict=True)):
            steps.append(replace(step, changes=changes, loads=loads, notices=[] if bucket else step.notices))

    def _use_buckets(self, buckets: int, spreadable: bool) -> None:
        self._partitioner = Partitioner(self._context, buckets, spreadable)
        self._unsent = [[] for _ in range(buckets)]
