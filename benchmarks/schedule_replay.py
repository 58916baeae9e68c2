"""A change trace, replayed through the job's own policies.

The job keeps its clauses in queues. A replay makes the same choices for a whole slot at once, on arrays, which is
a hundred times faster. As in the job, a poll starts while the slot has budget left, and an overrun is carried on.
"""

import numpy as np
from msgspec import Struct

from sparqlwatch.datasets.change_traces import Floats, Indices, Trace
from sparqlwatch.operators.polling.policies import Policy, lead


class Metrics(Struct):
    """The paper's eight. Delays are in slots. A change that is still unseen at the end is late and missed."""

    executions: int = 0
    irrelevant: int = 0
    relevant: int = 0
    effectivity: float = 0
    total_delay: int = 0
    max_delay: int = 0
    total_missed: int = 0
    max_missed: int = 0


class Judge:
    """Knows what each query has not yet seen."""

    def __init__(self, trace: Trace) -> None:
        self._trace, self._metrics, size = trace, Metrics(), len(trace.costs)
        self.unseen, self._since, self._alike = np.zeros(size, np.intp), np.zeros(size, np.intp), np.ones(size)

    def begin(self, slot: int) -> None:
        queries, distances = self._trace.slots[slot - 1]
        self._since[queries[self.unseen[queries] == 0]] = slot
        self.unseen[queries] += 1
        self._alike[queries] *= 1 - distances

    def poll(self, slot: int, queries: Indices) -> Floats:
        """The distance of each query's answer from its last."""
        distances, changed = 1 - self._alike[queries], queries[self.unseen[queries] > 0]
        self._metrics.executions += len(queries)
        self._metrics.relevant += len(changed)
        self._charge(slot - self._since[changed], self.unseen[changed] - 1)
        self.unseen[changed], self._alike[changed] = 0, 1
        return distances

    def finish(self) -> Metrics:
        metrics, waiting = self._metrics, np.flatnonzero(self.unseen)
        self._charge(len(self._trace.slots) + 1 - self._since[waiting], self.unseen[waiting])
        metrics.irrelevant = metrics.executions - metrics.relevant
        metrics.effectivity = metrics.relevant / max(metrics.executions, 1)
        return metrics

    def _charge(self, delays: Indices, missed: Indices) -> None:
        metrics = self._metrics
        if len(delays):
            metrics.total_delay += int(delays.sum())
            metrics.total_missed += int(missed.sum())
            metrics.max_delay = max(metrics.max_delay, int(delays.max()))
            metrics.max_missed = max(metrics.max_missed, int(missed.max()))


def replay(trace: Trace, policy: Policy, budget: float, max_staleness: int) -> Metrics:
    """`budget` is in seconds a slot, and `max_staleness` in slots. Every answer and cost is known at slot 0."""
    judge, costs, size = Judge(trace), trace.costs, len(trace.costs)
    memory, last = [np.full(size, value) for value in policy.blank], np.zeros(size)
    due = last + policy.rest(tuple(memory))
    ranks = np.zeros(size) + policy.rank(tuple(memory), last, costs, 0)
    urgent_age = max_staleness - lead(costs.sum() / budget) if policy.bounds_staleness else np.inf
    clock = spent = 0.0
    for slot in range(1, len(trace.slots) + 1):
        judge.begin(slot)
        spent, ready = max(spent - budget, 0), due <= slot
        oldest = _first(ready & (last <= slot - urgent_age), last, last, costs, budget - spent)
        ready[oldest], spent = False, spent + costs[oldest].sum()
        best = _first(ready, ranks, last, costs, budget - spent)
        clock, spent = ranks[best].max(initial=clock), spent + costs[best].sum()
        polled = np.concatenate([oldest, best])
        distances = judge.poll(slot, polled)
        before = tuple(column[polled] for column in memory)
        after = policy.learn(before, slot - last[polled], (distances > 0).astype(float), distances)
        for column, values in zip(memory, after, strict=True):
            column[polled] = values
        last[polled], due[polled] = slot, slot + policy.rest(after)
        ranks[polled] = policy.rank(after, slot, costs[polled], clock)
    return judge.finish()


def clairvoyant(trace: Trace, budget: float) -> Metrics:
    """Polls only what has changed, the cheapest first. That is the optimum whenever it all fits in the budget."""
    judge, spent = Judge(trace), 0.0
    for slot in range(1, len(trace.slots) + 1):
        judge.begin(slot)
        spent = max(spent - budget, 0)
        polled = _first(judge.unseen > 0, trace.costs, trace.costs, trace.costs, budget - spent)
        spent += trace.costs[polled].sum()
        judge.poll(slot, polled)
    return judge.finish()


def _first(ready: np.typing.NDArray[np.bool_], ranks: Floats, ties: Floats, costs: Floats, funds: float) -> Indices:
    """The ready queries that start, in the order of their ranks, before the funds are spent."""
    queries = np.flatnonzero(ready) if funds > 0 else np.empty(0, np.intp)
    total = costs[queries].sum()
    if not len(queries) or total < funds:
        return queries
    # Sorting a few times more than an average share is nearly always enough.
    keys, share = ranks[queries], int(1.5 * len(queries) * funds / total) + 16
    while share < len(queries):
        front = queries[keys <= np.partition(keys, share)[share]]
        if costs[front].sum() >= funds:
            queries = front
            break
        share *= 2
    ordered: Indices = queries[np.lexsort((ties[queries], ranks[queries]))]
    return ordered[: int(np.searchsorted(np.cumsum(costs[ordered]), funds)) + 1]
