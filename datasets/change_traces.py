"""When the answers of many queries changed, slot by slot, and what each query costs to run."""

import csv
import io
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from sparqlwatch.connectors.text import read_text
from sparqlwatch.model.errors import UserError

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]

TOTAL_COST = 440.0
"""Seconds to run every query once: the low end of the paper's range, which its round-robin figures are nearest."""

_QUERIES, _SLOTS, _QUIET_SLOTS = 10_000, 2208, 437
_CHANGING, _ONCE, _TWICE, _MOST, _CHANGES = 352, 191, 38, 1765, 15_256
_CHANGED_COST = 4.0
"""Seconds to run what changes in an average slot. The paper's clairvoyant schedule falls just short with 10."""
_MAX_SLOTS = 1_000_000


@dataclass(frozen=True)
class Trace:
    name: str
    costs: Floats
    """Seconds, by query."""
    slots: list[tuple[Indices, Floats]]
    """From slot 1: the queries that changed, and the Jaccard distance of each change."""

    @property
    def changes(self) -> int:
        return sum(len(queries) for queries, _ in self.slots)


def seeded_trace(seed: int) -> Trace:
    """A trace with the counts that Knuth, Hartig and Sack report for DBpedia Live.

    They give no distributions, so these are assumed: log-normal costs, higher for queries that change often, and
    changes that cluster in busy periods of the dataset and of each query.
    """
    random = np.random.default_rng(seed)
    counts, changing = _change_counts(), random.choice(_QUERIES, _CHANGING, replace=False)
    activity = _drift(random, 48)
    activity[random.choice(_SLOTS, _QUIET_SLOTS, replace=False)] = -np.inf
    changes: list[tuple[int, int, float]] = []
    for query, count in zip(changing, counts, strict=True):
        # The largest log-weights, with Gumbel noise, are a weighted sample without replacement.
        chance = 0.5 * activity + 1.5 * _drift(random, 24) + random.gumbel(size=_SLOTS)
        extent = 10 ** random.uniform(-3, 0)
        changes += [(int(slot) + 1, int(query), extent) for slot in np.argsort(-chance)[:count]]
    costs = np.minimum(random.lognormal(0, 1.2, _QUERIES), 30)
    dear = np.minimum(random.lognormal(0, 0.8, _CHANGING), 4) * counts**0.4
    dear *= _CHANGED_COST * _SLOTS / (dear @ counts)
    costs[changing] = 0
    costs *= (TOTAL_COST - dear.sum()) / costs.sum()
    costs[changing] = dear
    return _trace(f"seed {seed}", costs, _SLOTS, changes)


def read_trace(folder: Path) -> Trace:
    """Read `queries.csv` (query, rows_at_version_0) and `changes.csv` (query, version, rows).

    They have no run times, so a query's cost is taken to grow with the logarithm of its largest answer.
    """
    sizes = {row[0]: row[1] for row in _columns(folder / "queries.csv", "query", "rows_at_version_0")}
    places, largest = {query: place for place, query in enumerate(sizes)}, dict(sizes)
    changes: dict[tuple[int, int], float] = {}
    for version, query, rows in sorted(_columns(folder / "changes.csv", "version", "query", "rows")):
        if query not in sizes or not 1 <= version <= _MAX_SLOTS:
            cause = f"versions go from 1 to {_MAX_SLOTS:,}" if query in sizes else "the query is not in queries.csv"
            raise UserError(f"{folder / 'changes.csv'}: query {query}, version {version}: {cause}")
        changes[version, places[query]] = max(abs(rows - sizes[query]), 1) / max(rows, sizes[query], 1)
        sizes[query], largest[query] = rows, max(rows, largest[query])
    if not changes:
        raise UserError(f"{folder / 'changes.csv'} has no changes")
    costs = np.log2(2.0 + np.array(list(largest.values()), dtype=float))
    listed = [(*change, distance) for change, distance in changes.items()]
    return _trace(folder.resolve().name, costs * TOTAL_COST / costs.sum(), max(changes)[0], listed)


def _columns(path: Path, *names: str) -> list[tuple[int, ...]]:
    text = read_text(path)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=max(",;\t", key=text.partition("\n")[0].count))
    try:
        header = [cell.strip().lower() for cell in next(reader, [])]
        if missing := [name for name in names if name not in header]:
            raise UserError(f"{path}, line 1: expected a header with the column {missing[0]}")
        rows = (dict(zip(header, map(str.strip, cells), strict=False)) for cells in reader if "".join(cells).strip())
        return [tuple(_whole_number(name, row.get(name, "")) for name in names) for row in rows]
    except (csv.Error, ValueError) as error:
        raise UserError(f"{path}, line {reader.line_num}: {error}") from None


def _whole_number(name: str, text: str) -> int:
    with suppress(ValueError):
        if (number := float(text)).is_integer() and 0 <= number < 2**53:
            return int(number)
    raise ValueError(f"{name} must be a whole number, not {text[:20]!r}")


def _trace(name: str, costs: Floats, length: int, changes: list[tuple[int, int, float]]) -> Trace:
    slots: list[dict[int, float]] = [{} for _ in range(length)]
    for slot, query, distance in changes:
        slots[slot - 1][query] = distance
    return Trace(name, costs, [(np.fromiter(slot, np.intp), np.fromiter(slot.values(), float)) for slot in slots])


def _change_counts() -> Indices:
    """Those above two fall from the largest to three, along the curve that gives the right total."""
    place, wanted = np.linspace(0, 1, _CHANGING - _ONCE - _TWICE), _CHANGES - _ONCE - 2 * _TWICE
    curves = (np.rint(_MOST * (3 / _MOST) ** (place**bend)).astype(np.intp) for bend in np.arange(1, 0, -0.002))
    counts = next(curve for curve in curves if curve.sum() <= wanted)
    counts[1] += wanted - counts.sum()
    return np.concatenate([counts, np.full(_TWICE, 2), np.full(_ONCE, 1)])


def _drift(random: np.random.Generator, memory: int) -> Floats:
    """Standard normal noise that stays correlated for about `memory` slots."""
    kernel = np.exp(-np.arange(5 * memory) / memory)
    noise = random.normal(size=_SLOTS + len(kernel) - 1)
    return np.convolve(noise, kernel / np.linalg.norm(kernel), "valid").astype(np.float64)
