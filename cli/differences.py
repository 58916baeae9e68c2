"""The change between two whole results, as the job would have reported it."""

from collections import Counter
from collections.abc import Sequence
from difflib import SequenceMatcher

from msgspec.structs import replace

from sparqlwatch.model.events import Entry
from sparqlwatch.model.updates import identity


def difference(old: Sequence[Entry], new: Sequence[Entry], variables: Sequence[str]) -> tuple[list[Entry], list[Entry]]:
    """What was removed and added. Provenance alone is no change, as its times are those of each run."""
    if not any(entry.positions for entry in (*old, *new)):
        counts = Counter[tuple[str | None, ...]]()
        for sign, entries in ((-1, old), (1, new)):
            for entry in entries:
                counts[identity(entry.row, variables)] += sign * entry.count

        def surplus(sign: int, entries: Sequence[Entry]) -> list[Entry]:
            return [
                replace(each, count=n) for each in entries if (n := sign * counts[identity(each.row, variables)]) > 0
            ]

        return surplus(-1, old), surplus(1, new)
    before, after = _in_order(old), _in_order(new)
    first, second = ([identity(entry.row, variables) for entry in side] for side in (before, after))
    edits = [edit for edit in SequenceMatcher(None, first, second).get_opcodes() if edit[0] != "equal"]
    removed = [
        replace(before[at], count=1, positions=[at]) for _, start, end, _, _ in edits for at in range(start, end)
    ]
    return removed, [
        replace(after[at], count=1, positions=[at]) for *_, start, end in edits for at in range(start, end)
    ]


def _in_order(entries: Sequence[Entry]) -> list[Entry]:
    """Each copy."""
    placed = [(position, entry) for entry in entries for position in entry.positions or [0] * entry.count]
    return [entry for _, entry in sorted(placed, key=lambda pair: pair[0])]
