"""Reading past an endpoint's row cap.

Pages are separate queries, and the data may change between them. So a new answer counts only when two whole passes
in a row agree on it.

Pages are slices of the sorted rows, and each repeats the last row of the one before, which shows a shift. Virtuoso
cannot sort long computed values. If the sort is refused, pages are ranges of a hash of the row. Those cannot part
rows that are equal, which is why they come second.
"""

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

from sparqlwatch.connectors.sparql.methods import RefusedError
from sparqlwatch.model.rows import Row
from sparqlwatch.operators.polling.client import PollError
from sparqlwatch.query.outline import Outline, outline

Run: TypeAlias = Callable[[str], list[Row]]
"""Runs one page's query."""

_PASSES = 4
_HASH_DIGITS = 6
_HASHES = range(16**_HASH_DIGITS)
_SPLIT = 4


def read_pages(text: str, variables: tuple[str, ...], cap: int, start_pass: Callable[[], Run]) -> list[Row]:
    cut = f"the endpoint cut the answer at {cap:,} rows, and it cannot be read in pages"
    if cap < 3 or not variables:
        raise PollError(cut)
    pages = _Pages(outline(text), variables, cap)
    try:
        return _agreed(pages.in_order, start_pass, cap)
    except RefusedError as refusal:
        cause = refusal
    try:
        return _agreed(partial(pages.by_hash, _HASHES), start_pass, cap)
    except RefusedError:
        raise PollError(f"{cut}: {cause}") from None


def _agreed(read: Callable[[Run], list[Row] | None], start_pass: Callable[[], Run], cap: int) -> list[Row]:
    before = None
    for _ in range(_PASSES):
        rows = read(start_pass())
        if rows is not None and before is not None and Counter(rows) == Counter(before):
            return rows
        before = rows
    raise PollError(f"the endpoint cuts answers at {cap:,} rows, and the data kept changing between pages")


class _Pages:
    def __init__(self, query: Outline, variables: tuple[str, ...], cap: int) -> None:
        self._query, self._variables, self._cap = query, [f"?{name}" for name in variables], cap
        self._names = " ".join(self._variables)

    def in_order(self, run: Run) -> list[Row] | None:
        """The sort is in a subquery, as Virtuoso refuses ORDER BY beside an OFFSET past 10,000."""
        query = self._select(f"{{ SELECT {self._names} WHERE {{ {{ {self._query.rest} }} }} ORDER BY {self._names} }}")
        size = self._cap - 1  # A page as long as the cap would be marked as cut.
        page = run(f"{query} LIMIT {size}")
        if len(page) > size:
            raise PollError(
                f"the answer may be cut at {self._cap:,} rows, and the endpoint ignores LIMIT (polling.silent_cuts)"
            )
        rows = list(page)
        while len(page) == size:
            page = run(f"{query} OFFSET {len(rows) - 1} LIMIT {size}")
            if page[:1] != rows[-1:]:
                return None
            rows += page[1:]
        return rows

    def by_hash(self, hashes: range, run: Run) -> list[Row]:
        """The rows of a range that has too many for one page."""
        if len(hashes) == 1:
            raise PollError(f"the endpoint cannot sort the answer, and cuts it at {self._cap:,} rows that are alike")
        rows, width = [], len(hashes) // _SPLIT
        for part in (hashes[start : start + width] for start in range(0, len(hashes), width)):
            page = run(self._select(f"{{ {self._query.rest} }} FILTER({self._within(part)})"))
            rows += page if len(page) < self._cap else self.by_hash(part, run)
        return rows

    def _within(self, hashes: range) -> str:
        texts = ", ".join(f'COALESCE(STR({variable}), "")' for variable in self._variables)
        value = f'COALESCE(MD5(CONCAT({texts})), "")'
        bounds = [(">=", hashes.start)] * (hashes.start > 0) + [("<", hashes.stop)] * (hashes.stop in _HASHES)
        return " && ".join(f'{value} {relation} "{bound:0{_HASH_DIGITS}x}"' for relation, bound in bounds)

    def _select(self, group: str) -> str:
        return f"{self._query.prologue}SELECT {self._names} {self._query.sources} WHERE {{ {group} }}"
