"""The windowed queries of one split, by family: from a batch of events to the rows of their operands.

Rows go straight to the family's buckets. While a query with prefilters is alone in its family, they go by way of a
prober in this subtask, and the keys of its builders go to the route stage.
"""

import os
from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np
from msgspec import Struct

from sparqlwatch.model.inputs import Pattern
from sparqlwatch.model.plan import Operand, Prefilter
from sparqlwatch.model.provenance import token
from sparqlwatch.model.stream_events import StreamEvent
from sparqlwatch.operators.admission.messages import Matches
from sparqlwatch.operators.bloom.messages import Hold
from sparqlwatch.operators.bloom.prefilters import builders_of
from sparqlwatch.operators.join.messages import Delivery
from sparqlwatch.operators.patterns.coded import CodedRows, Section
from sparqlwatch.operators.patterns.columns import NOTHING, TOKEN, Columns, Lines
from sparqlwatch.operators.patterns.index import PatternIndex, places_of
from sparqlwatch.operators.runtime.placement import bucket_key, key_beside
from sparqlwatch.operators.runtime.stage import Context, Stage
from sparqlwatch.operators.windows.messages import Layout, SentBatch

QUERIES, PROBING = "windowed", "probing"

# What `auto` takes a row to cost a builder, and at best to save if it is probed, in about microseconds.
_COST_BUILT, _GAIN_PROBED, _GAIN_PROBED_IN_A_SHUFFLE = 20.0, 0.7, 2.0
FIRST_CREDIT, _MOST_CREDIT = 5_000.0, 50_000.0


class Windowed(Struct):
    """What is stored of one query on one stream."""

    stream: int
    layout: Layout


class Probing(Struct):
    """The family's rows go by way of a prober. With `auto`, that ends when they have cost more than they can save."""

    plan: str
    prefilters: tuple[Prefilter, ...] = ()
    auto: bool = False


class _Family:
    def __init__(self, layout: Layout, stream: int) -> None:
        self.id, self.stream, self.buckets = layout.family, stream, layout.buckets
        self.name = f"{layout.family}/{stream}"
        self.queries = 0
        self.users: Counter[str] = Counter()
        self.probing: Probing | None = None
        self.credit = FIRST_CREDIT


class Families:
    def __init__(self, context: Context) -> None:
        self._context, self._store = context, context.store
        self._index = PatternIndex()
        self._families: dict[tuple[str, int], _Family] = {}
        self._operands: dict[Pattern, dict[tuple[_Family, str], tuple[Operand, list[int]]]] = {}
        """Each with the places of its columns."""
        self._queries: dict[str, Windowed] = {}
        for name, windowed in dict[str, Windowed](self._store.items(QUERIES, Windowed)).items():
            self._add(name, windowed)
        for family in self._families.values():
            family.probing = self._store.get(PROBING, family.name, Probing)

    def __bool__(self) -> bool:
        return bool(self._queries)

    def add(self, name: str, layout: Layout, stream: int) -> None:
        self._store.put(QUERIES, name, windowed := Windowed(stream, layout))
        family = self._add(name, windowed)
        if family.queries > 1 or not layout.prefilters:
            self._stop_probing(family)
        else:
            own = {operand.id for operand, _ in layout.operands_of(stream)}
            is_judged_here = all({each.builder, each.prober} <= own for each in layout.prefilters)
            family.probing = Probing(layout.plan, layout.prefilters, layout.is_auto and is_judged_here)
            self._store.put(PROBING, family.name, family.probing)

    def remove(self, name: str) -> bool:
        """Gives whether it was one of these."""
        if (windowed := self._queries.pop(name, None)) is None:
            return False
        self._store.delete(QUERIES, name)
        family = self._families[windowed.layout.family, windowed.stream]
        for operand, pattern in windowed.layout.operands_of(windowed.stream):
            family.users[operand.id] -= 1
            if not family.users[operand.id]:
                del family.users[operand.id], self._operands[pattern][family, operand.id]
                self._index.remove(pattern)
                if not self._operands[pattern]:
                    del self._operands[pattern]
        family.queries -= 1
        if not family.queries:
            self._stop_probing(family)
            del self._families[family.id, family.stream]
        return True

    def match(self, events: list[StreamEvent], source: str) -> Iterator[Matches]:
        """Sends each family its rows, and gives what was sent."""

        def token_of(event: StreamEvent) -> str:
            return token(source, event.time, event.name[1:-1] if event.name[0] == "<" else event.name)

        columns = Columns(events, token_of)
        found: defaultdict[_Family, list[tuple[Operand, list[int], Lines]]] = defaultdict(list)
        for pattern, lines in self._index.match_batch(columns):
            for (family, _), (operand, places) in self._operands[pattern].items():
                found[family].append((operand, places, lines))
        for family, own in found.items():
            rows = _coded(columns, own)
            sizes = {section.operand: section.rows for section in rows.sections}
            yield Matches(family.id, family.stream, self._send(family, rows, sizes), sizes, rows.lines)

    def _add(self, name: str, windowed: Windowed) -> _Family:
        self._queries[name], key = windowed, (windowed.layout.family, windowed.stream)
        family = self._families.get(key) or self._families.setdefault(key, _Family(windowed.layout, windowed.stream))
        family.queries += 1
        for operand, pattern in windowed.layout.operands_of(windowed.stream):
            family.users[operand.id] += 1
            if family.users[operand.id] == 1:
                places = places_of(pattern) + [TOKEN] * operand.provenance
                self._operands.setdefault(pattern, {})[family, operand.id] = operand, places
                self._index.add(pattern)
        return family

    def _send(self, family: _Family, rows: CodedRows, sizes: dict[str, int]) -> SentBatch:
        batch = int.from_bytes(os.urandom(7))
        if family.probing and family.probing.auto and not _pays(family, family.probing, sizes):
            self._context.count("bloom_turned_off", len(family.probing.prefilters))
            self._stop_probing(family)
        if family.probing is None:
            for bucket, share in enumerate(rows.dealt(family.buckets)):
                key = bucket_key(family.id, bucket, family.buckets)
                self._context.send(Stage.JOIN, key, Delivery(batch, {batch: share}))
            return SentBatch(batch)
        prober = key_beside(self._context.key, f"{family.name}/{self._context.key}")
        self._context.send(Stage.PROBE, prober, Hold(batch, rows))
        builders = builders_of(family.probing.prefilters)
        keys = {n: np.unique(rows.key_hashes(*each)).tobytes() for n, each in enumerate(builders) if each[0] in sizes}
        return SentBatch(batch, prober, family.probing.plan, keys)

    def _stop_probing(self, family: _Family) -> None:
        family.probing = None
        self._store.delete(PROBING, family.name)


def _coded(columns: Columns, found: list[tuple[Operand, list[int], Lines]]) -> CodedRows:
    sections = [Section(operand.id, len(places), operand.key, len(lines)) for operand, places, lines in found]
    width = max(section.width for section in sections)
    padded = np.array([places + [NOTHING] * (width - len(places)) for _, places, _ in found], np.int64)
    lines = np.concatenate([lines for _, _, lines in found])
    terms, codes = columns.coded(lines, np.repeat(padded, [section.rows for section in sections], axis=0))
    return CodedRows.of(sections, terms, codes, lines)


def _pays(family: _Family, probing: Probing, sizes: dict[str, int]) -> bool:
    built = sum(sizes.get(operand, 0) for operand in {each.builder for each in probing.prefilters})
    probed = sum(sizes.get(operand, 0) for operand in {each.prober for each in probing.prefilters})
    gain = _GAIN_PROBED if family.buckets == 1 else _GAIN_PROBED_IN_A_SHUFFLE
    family.credit = min(family.credit + gain * probed - _COST_BUILT * built, _MOST_CREDIT)
    return family.credit >= 0
