"""The metrics of one stage in one subtask."""

from collections import Counter


class Metrics(Counter[str]):
    """The totals of the counters, and for each gauge the largest value of any key."""

    def __init__(self) -> None:
        super().__init__()
        self._gauges: dict[str, dict[str, int]] = {}

    def set_gauge(self, metric: str, key: str, value: int) -> None:
        values = self._gauges.setdefault(metric, {})
        values[key] = value
        self[metric] = max(values.values())

    def forget(self, key: str) -> None:
        for metric, values in list(self._gauges.items()):
            if values.pop(key, None):
                self[metric] = max(values.values(), default=0)
