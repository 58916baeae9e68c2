"""A family's steps on their way to its buckets.

Invariant: every bucket gets every step, in the same order, even when its share is empty. The n-th outcomes
of all buckets therefore belong to one true state, and the result stage needs no clock to find them.
"""

from collections.abc import Iterable, Mapping, Sequence

from msgspec.structs import replace

from sparqlwatch.model.plan import Operand
from sparqlwatch.operators.bloom.prefilters import Prefilters
from sparqlwatch.operators.join.messages import Step, Steps
from sparqlwatch.operators.results.messages import Notice
from sparqlwatch.operators.routing.deliveries import Deliveries
from sparqlwatch.operators.routing.partition import Partitioner, Share
from sparqlwatch.operators.runtime.placement import bucket_key
from sparqlwatch.operators.runtime.stage import Context, Stage
from sparqlwatch.operators.windows.messages import SentBatch

BUCKETS = "buckets"


class StepSender:
    """`operands` are those that the family holds, and their owner keeps them current. Its windows have `batches`."""

    def __init__(self, context: Context, operands: Mapping[str, Operand], batches: Iterable[SentBatch]) -> None:
        self._context, self._operands = context, operands
        self.prefilters = Prefilters(context)
        self.deliveries = Deliveries(context, self.prefilters, batches)
        self._unsent: list[list[Step]]
        self._use_buckets(*context.store.get(BUCKETS, "", tuple[int, bool]) or (1, False))

    def fix_buckets(self, buckets: int, spreadable: bool) -> None:
        """The first plan decides, as all the plans of a family are partitioned alike."""
        if not self._context.store.names(BUCKETS):
            self._context.store.put(BUCKETS, "", (buckets, spreadable))
            self._use_buckets(buckets, spreadable)

    def forget_buckets(self) -> None:
        self._context.store.delete(BUCKETS, "")

    def notify(self, *notices: Notice) -> None:
        if notices:
            self.add(Step(notices=list(notices)))

    def add(self, step: Step) -> None:
        shares: list[Share] = [({}, {})] * len(self._unsent)
        if step.changes or step.loads:
            self.prefilters.observe(step.changes, step.loads)
            shares = self._partitioner.split(self._operands, step.changes, step.loads)
        for bucket, (steps, (changes, loads)) in enumerate(zip(self._unsent, shares, strict=True)):
            steps.append(replace(step, changes=changes, loads=loads, notices=[] if bucket else step.notices))

    def flush(self, closed: Sequence[int] = (), forgotten: Sequence[SentBatch] = ()) -> None:
        """After these steps, the `closed` groups and the `forgotten` batches are gone."""
        family, buckets = self._context.key, len(self._unsent)
        if not (self._unsent[0] or closed or forgotten):
            return
        awaited, forget = self.deliveries.settle(buckets, forgotten), [batch.id for batch in forgotten]
        for bucket, steps in enumerate(self._unsent):
            message = Steps(family, bucket, buckets, steps, *awaited, list(closed), forget)
            self._context.send(Stage.JOIN, bucket_key(family, bucket, buckets), message)
        self._unsent = [[] for _ in range(buckets)]

    def _use_buckets(self, buckets: int, spreadable: bool) -> None:
        self._partitioner = Partitioner(self._context, buckets, spreadable)
        self._unsent = [[] for _ in range(buckets)]
