"""The rows of streams reach the buckets another way than the steps do. This says which of them a step must wait for.

Invariant: before the buckets take a step, they have every batch that has arrived here, less the rows that a prober
holds, and the probers have tested those against all the keys that have arrived.

It stores nothing. After a recovery every batch is awaited again, and every filter is sent again.
"""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from sparqlwatch.operators.bloom.messages import Filters
from sparqlwatch.operators.bloom.prefilters import Prefilters, Versions
from sparqlwatch.operators.runtime.stage import Context, Stage
from sparqlwatch.operators.windows.messages import SentBatch


@dataclass(slots=True)
class _Prober:
    """It has so many `batches`, and these `versions` of the filters. None says that it lets all rows pass."""

    batches: int = 0
    new: list[int] = field(default_factory=list)
    forget: list[int] = field(default_factory=list)
    key_bytes: int = 0
    versions: Versions | None = field(default_factory=dict)


class Deliveries:
    def __init__(self, context: Context, prefilters: Prefilters, batches: Iterable[SentBatch]) -> None:
        self._context, self._prefilters = context, prefilters
        self._new: list[int] = []
        self._probers: dict[str, _Prober] = {}
        for batch in batches:
            self.add(batch)

    def add(self, batch: SentBatch) -> None:
        self._prefilters.add(batch)
        if batch.prober is None:
            self._new.append(batch.id)
            return
        prober = self._probers.setdefault(batch.prober, _Prober())
        prober.batches += 1
        prober.new.append(batch.id)
        prober.key_bytes += sum(map(len, batch.keys.values()))

    def settle(self, buckets: int, forgotten: Sequence[SentBatch]) -> tuple[list[int], list[int]]:
        """Bring the probers up to date. Gives the batches and the releases that the next steps must wait for."""
        for batch in forgotten:
            if batch.prober:
                self._probers[batch.prober].forget.append(batch.id)
        releases, versions = [], self._prefilters.versions() if self._probers else None
        for key, prober in list(self._probers.items()):
            known = prober.versions or {}
            is_behind = prober.versions is not None if versions is None else not versions.items() <= known.items()
            if prober.new or prober.forget or is_behind:
                releases.append(release := int.from_bytes(os.urandom(7)))
                message = Filters(self._context.key, buckets, release, prober.new, prober.forget, prober.key_bytes)
                message.probes, message.filters = self._prefilters.probes, self._prefilters.filters(known)
                self._context.send(Stage.PROBE, key, message)
                self._probers[key] = _Prober(prober.batches - len(prober.forget), versions=versions)
                if not self._probers[key].batches:
                    del self._probers[key]
        for batch in forgotten:
            self._prefilters.remove(batch)
        new, self._new = self._new, []
        return new, releases
