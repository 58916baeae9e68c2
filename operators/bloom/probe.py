"""Probe, beside a split: holds a family's batches, and sends the buckets each row once the filters accept it.

It has no builder's keys, so the filters alone decide. It knows no windows either: a row that it releases too early or
too late only waits in its bucket.

    split      batch 1: a b c                     batch 2: d
    route                      filter of {b}                    filter of {b, c, d}
    released                   b                                c d                   `a` goes with its batch
"""

from collections import defaultdict
from math import prod

import numpy as np

from sparqlwatch.model.arrays import Numbers
from sparqlwatch.operators.bloom.filter import Filter
from sparqlwatch.operators.bloom.held import Held
from sparqlwatch.operators.bloom.messages import Filters, Hold, ProbeOf, ToProbe
from sparqlwatch.operators.join.messages import Delivery
from sparqlwatch.operators.patterns.coded import CodedRows
from sparqlwatch.operators.runtime.journal import Queue
from sparqlwatch.operators.runtime.placement import bucket_key
from sparqlwatch.operators.runtime.stage import Context, Logic, Stage

_BATCHES, _PASSED, _FILTERS = "batches", "passed", "filters"


class Probe(Logic):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        store = context.store
        self._waiting: Queue[Filters] = Queue(store, "waiting", Filters)
        self._filters = {
            name: Filter.read(data) for name, data in dict[str, bytes](store.items(_FILTERS, bytes)).items()
        }
        self._batches: dict[int, tuple[CodedRows, Numbers]] = {}
        """Each with which of its rows have passed."""
        rows: CodedRows
        for name, rows in store.items(_BATCHES, CodedRows):
            bits = np.frombuffer(store.get(_PASSED, name, bytes) or b"\0", np.uint8)
            self._batches[int(name)] = rows, np.unpackbits(bits, count=len(rows)).view(bool)
        self._probes: list[ProbeOf] | None = None
        self._held: dict[str, Held] = {}
        self._untested: list[int] = []
        self._mistakes = 0.0

    def on_message(self, message: ToProbe) -> None:
        if isinstance(message, Hold):
            self.context.store.put(_BATCHES, str(message.batch), message.rows)
            self._batches[message.batch] = message.rows, np.zeros(len(message.rows), bool)
            self._untested.append(message.batch)
            self._count_saved(message.rows, +1)
        else:
            self._waiting.push(message)
        while self._waiting and all(batch in self._batches for batch in self._waiting.first().batches):
            self._answer(self._waiting.pop())

    def on_abort(self, message: ToProbe, cause: str) -> None:
        """The buckets wait for an answer, and it is safe to let all rows pass."""
        if isinstance(message, Filters):
            message.probes = []
        self.on_message(message)

    def _answer(self, message: Filters) -> None:
        store, shares = self.context.store, [dict[int, CodedRows]() for _ in range(message.buckets)]
        for batch, parts in self._passing(message).items():
            (rows, passed), places = self._batches[batch], np.sort(np.concatenate(parts))
            if len(places):
                passed[places] = True
                store.put(_PASSED, str(batch), np.packbits(passed).tobytes())
                self._count_saved(released := rows.only(places), -1)
                for share, own in zip(shares, released.dealt(message.buckets), strict=True):
                    share |= {batch: own} if own else {}
        for bucket, share in enumerate(shares):
            key = bucket_key(message.family, bucket, message.buckets)
            self.context.send(Stage.JOIN, key, Delivery(message.release, share))
        for batch in message.forget:
            del self._batches[batch]
            store.delete(_BATCHES, str(batch))
            store.delete(_PASSED, str(batch))
        if not self._batches:
            self._filters = {}
            store.clear(_FILTERS)

    def _passing(self, message: Filters) -> dict[int, list[Numbers]]:
        """The places of the rows that pass now, by their batch."""
        if message.probes != self._probes:
            self._probes, self._untested = message.probes, list(self._batches)
            operands = {probe.operand for probe in message.probes}
            self._held = {name: Held([probe for probe in message.probes if probe.operand == name]) for name in operands}
        live, changed = self._take_filters(message)
        passing: defaultdict[int, list[Numbers]] = defaultdict(list)
        untested, self._untested = [(batch, *self._batches[batch]) for batch in self._untested], []
        for batch, rows, passed in untested:
            unprobed = (span for operand, span in rows.spans.items() if operand not in self._held)
            passing[batch] = [np.zeros(0, np.int64), *(s.start + np.flatnonzero(~passed[s]) for s in unprobed)]
        for held in self._held.values():
            held.test(0, changed)
            first = len(held)
            for each in untested:
                held.add(*each)
            held.test(first, live)
            self._count_probes(len(held) - first, [live[probe.builder] for probe in held.probes])
            for batch, places in held.release(message.forget).items():
                passing[batch].append(places)
        return passing

    def _take_filters(self, message: Filters) -> tuple[list[list[Filter]], list[list[Filter]]]:
        """Gives each builder's live filters, and those of them that have changed."""
        context, before, self._filters = self.context, self._filters, {}
        live, changed, size = [], [], message.key_bytes
        for builder, generations in enumerate(message.filters):
            own = {f"{builder}/{generation}": data for generation, data in generations.items()}
            for name, data in own.items():
                self._filters[name] = before[name] if data is None else Filter.read(data)
                if data is not None:
                    context.store.put(_FILTERS, name, data)
                    size += len(data)
            live.append([self._filters[name] for name in own])
            changed.append([self._filters[name] for name, data in own.items() if data is not None])
        for name in before.keys() - self._filters.keys():
            context.store.delete(_FILTERS, name)
        context.count("bloom_filter_bytes", size)
        context.count("bloom_bytes_saved", -size)
        return live, changed

    def _count_probes(self, rows: int, builders: list[list[Filter]]) -> None:
        """Only a builder could tell which probes were wrong, so that is reckoned from how full the filters are."""
        rates = [1 - prod(1 - each.error_rate() for each in filters) for filters in builders]
        whole, self._mistakes = divmod(self._mistakes + rows * sum(rates), 1)
        self.context.count("bloom_probes", rows * len(builders))
        self.context.count("bloom_false_positives", int(whole))
        self.context.gauge("bloom_false_positive_ppm", round(1e6 * max(rates)))

    def _count_saved(self, rows: CodedRows, sign: int) -> None:
        self.context.count("bloom_rows_saved", sign * len(rows))
        self.context.count("bloom_bytes_saved", sign * rows.size)
