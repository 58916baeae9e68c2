"""The builders of the one plan of a family whose prefilters are on.

Law: the plan's result over the rows that pass equals its result over all rows, after every step. A builder has a key
from the time that its row arrives, which is before that enters a window, and reads its operand unfiltered.
"""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from msgspec import Struct

from sparqlwatch.model.plan import Prefilter
from sparqlwatch.operators.bloom.builder import Builder
from sparqlwatch.operators.bloom.messages import ProbeOf
from sparqlwatch.operators.runtime.packed import AnyRows
from sparqlwatch.operators.runtime.stage import Context
from sparqlwatch.operators.windows.messages import SentBatch

Versions: TypeAlias = dict[tuple[int, int], int]
"""Of each filter, by the numbers of its builder and its generation."""
_ON = "prefilters"


class _On(Struct):
    plan: str
    prefilters: tuple[Prefilter, ...]


def builders_of(prefilters: Sequence[Prefilter]) -> list[tuple[str, tuple[int, ...]]]:
    """The operand and the columns of each, in the order of their numbers."""
    return list(dict.fromkeys((each.builder, each.builder_columns) for each in prefilters))


class Prefilters:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._use(context.store.get(_ON, "", _On))

    def start(self, plan: str, prefilters: tuple[Prefilter, ...]) -> None:
        if prefilters:
            self._context.store.put(_ON, "", on := _On(plan, prefilters))
            self._use(on)

    def stop(self, plan: str | None) -> None:
        """For good, if they are this plan's. The probers then let every row pass."""
        if plan == self._plan:
            for builder in self._builders:
                builder.clear()
            self._context.store.clear(_ON)
            self._use(None)

    def add(self, batch: SentBatch) -> None:
        """A split that has stopped probing for the plan has also stopped sending its keys."""
        if batch.plan != self._plan:
            self.stop(self._plan)
        self._count(batch, +1)

    def remove(self, batch: SentBatch) -> None:
        self._count(batch, -1)

    def observe(self, changes: Mapping[str, AnyRows], loads: Mapping[str, AnyRows]) -> None:
        """One step of the polled and static operands."""
        for builder in self._builders:
            if builder.operand in loads:
                builder.take(loads[builder.operand], replace=True)
            elif builder.operand in changes:
                builder.take(changes[builder.operand], replace=False)

    def versions(self) -> Versions | None:
        """None if they are off."""
        live = ((number, each) for number, builder in enumerate(self._builders) for each in builder.generations.live)
        return {(number, each.number): each.room for number, each in live} if self._builders else None

    def filters(self, known: Versions) -> list[dict[int, bytes | None]]:
        return [
            {
                each.number: None if known.get((number, each.number)) == each.room else each.filter.written()
                for each in builder.generations.live
            }
            for number, builder in enumerate(self._builders)
        ]

    def _count(self, batch: SentBatch, weight: int) -> None:
        for number, keys in batch.keys.items() if batch.plan == self._plan else ():
            self._builders[number].count(dict.fromkeys(np.frombuffer(keys, np.uint64).tolist(), weight))

    def _use(self, on: _On | None) -> None:
        self._plan: str | None = on.plan if on else None
        prefilters = on.prefilters if on else ()
        sources = builders_of(prefilters)
        self._builders = [Builder(self._context, *source) for source in sources]
        self.probes = [
            ProbeOf(each.prober, each.prober_columns, sources.index((each.builder, each.builder_columns)))
            for each in prefilters
        ]
