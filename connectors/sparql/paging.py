"""Reading past an endpoint's row cap.

Pages are separate queries, and the data may change between them. Each page therefore repeats the last row of the
one before, which shows a shift, and a new answer counts only when two whole passes in a row agree on it.
"""

import re
from collections.abc import Callable

from sparqlwatch.model.rows import Row
from sparqlwatch.operators.polling.client import PollError

_PASSES = 4
_DATASET = re.compile(r"\bFROM\s+(?:NAMED\s+)?<[^<>]*>", re.IGNORECASE)
_BASE = re.compile(r"\s*(?:BASE\s*<[^<>]*>)?", re.IGNORECASE)


def read_pages(
    text: str, variables: tuple[str, ...], cap: int, start_pass: Callable[[], Callable[[str], list[Row]]]
) -> list[Row]:
    """`start_pass` gives a function that runs one page's query."""
    size = cap - 1  # A page as long as the cap would be marked as cut.
    if size < 2 or not variables:
        raise PollError(f"the endpoint cut the answer at {cap:,} rows, and it cannot be read in pages")
    query, before = _sorted_query(text, variables), None
    for _ in range(_PASSES):
        rows = _read_once(query, size, start_pass())
        if rows is not None and rows == before:
            return rows
        before = rows
    raise PollError(f"the endpoint cuts answers at {cap:,} rows, and the data kept changing between pages")


def _read_once(query: str, size: int, run: Callable[[str], list[Row]]) -> list[Row] | None:
    page = run(f"{query} LIMIT {size}")
    rows = list(page)
    while len(page) == size:
        page = run(f"{query} OFFSET {len(rows) - 1} LIMIT {size}")
        if page[:1] != rows[-1:]:
            return None
        rows += page[1:]
    return rows


def _sorted_query(text: str, variables: tuple[str, ...]) -> str:
    """The sort is in a subquery, as Virtuoso refuses ORDER BY beside an OFFSET past 10,000."""
    base = _BASE.match(text)
    assert base
    head, brace, rest = text[base.end() :].partition("{")
    names = " ".join(f"?{name}" for name in variables)
    inner = f"SELECT {names} WHERE {{ {{ {_DATASET.sub('', head)}{brace}{rest} }} }} ORDER BY {names}"
    return f"{base[0]} SELECT {names} {' '.join(_DATASET.findall(head))} WHERE {{ {{ {inner} }} }}".lstrip()
