"""The balance of the partitioner on a Zipf-distributed join, beside plain hashing. It is deterministic."""

import random
from collections import Counter
from itertools import accumulate
from statistics import fmean, pstdev
from typing import NamedTuple, cast

from sparqlwatch.model.plan import Operand
from sparqlwatch.model.rows import Rows
from sparqlwatch.model.settings import Settings
from sparqlwatch.operators.routing.partition import Partitioner
from sparqlwatch.operators.runtime.stage import Context
from sparqlwatch.operators.runtime.state import Store

_OPERANDS = {
    "facts": Operand("facts", "facts", key=0, position=0, spreadable=True),
    "labels": Operand("labels", "labels", key=0, position=1, spreadable=True),
}
_STEP_ROWS = 500


class _Memory(dict[str, bytes]):
    def put(self, key: str, value: bytes) -> None:
        self[key] = value

    def remove(self, key: str) -> None:
        del self[key]


class _Context:
    """The part of a stage's context that the partitioner uses."""

    def __init__(self) -> None:
        self.store, self.settings = Store(_Memory()), Settings()
        self.metrics: Counter[str] = Counter()

    def count(self, metric: str, amount: int = 1) -> None:
        self.metrics[metric] += amount

    def gauge(self, metric: str, value: int) -> None:
        self.metrics[metric] = value


class Balance(NamedTuple):
    """A bucket's load is every row sent to it: copies count, and so do both halves of a move."""

    top_key_share: float
    hot_keys: int
    loads: list[int]

    @property
    def deviation(self) -> float:
        """The relative standard deviation of the loads."""
        return pstdev(self.loads) / fmean(self.loads)


def zipf_weights(keys: int, top_share: float) -> list[float]:
    """Cumulative weights, with the exponent at which the first key has this share."""
    low, high = 0.0, 10.0
    for _ in range(30):
        exponent = (low + high) / 2
        weights = list(accumulate(rank**-exponent for rank in range(1, keys + 1)))
        low, high = (exponent, high) if 1 / weights[-1] < top_share else (low, exponent)
    return weights


def measure(
    buckets: int = 32, rows: int = 200_000, keys: int = 10_000, top_share: float = 0.2, seed: int = 0
) -> list[Balance]:
    """Stream `rows` facts into a join with one label for each key, with plain hashing and then with spreading."""
    names = [f"<http://example.org/key/{rank}>" for rank in range(keys)]
    weights = zipf_weights(keys, top_share * (rows + keys) / rows)
    drawn = random.Random(seed).choices(names, cum_weights=weights, k=rows)
    facts: Rows = [((key, f"<http://example.org/fact/{number}>"), 1) for number, key in enumerate(drawn)]
    steps: list[dict[str, Rows]] = [{"labels": [((key, '"label"'), 1) for key in names]}]
    steps += [{"facts": facts[start : start + _STEP_ROWS]} for start in range(0, rows, _STEP_ROWS)]
    share = (max(Counter(drawn).values()) + 1) / (rows + keys)
    results = []
    for spreading in (False, True):
        context = _Context()
        partitioner, loads = Partitioner(cast(Context, context), buckets, spreading), [0] * buckets
        for step in steps:
            for bucket, (changes, _) in enumerate(partitioner.split(_OPERANDS, {**step}, {})):
                loads[bucket] += sum(map(len, changes.values()))
        results.append(Balance(share, context.metrics["hot_keys"], loads))
    return results
