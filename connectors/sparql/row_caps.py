"""Whether an endpoint has cut an answer at its row cap.

Virtuoso names its cap when it cuts a SELECT, but not when it cuts a graph. Other endpoints never say, but their caps
are round numbers. So after an answer of a round size, the endpoint is asked for one row more than that: rows that it
makes up from VALUES, which cost it little and tell nothing of the data.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

from sparqlwatch.connectors.http import Response
from sparqlwatch.model.events import TRIPLE_VARIABLES
from sparqlwatch.model.inputs import Clause
from sparqlwatch.operators.polling.client import PollError

HEADER = "X-SPARQL-MaxRows"
_LEAST_CAP = 100
_TRUSTED_SECONDS = 3600


class _Finding(NamedTuple):
    is_cap: bool
    time: float


def stated_cap(response: Response) -> int | None:
    if HEADER not in response.headers:
        return None
    value = response.headers[HEADER].strip()
    if not (value.isascii() and value.isdigit() and len(value) < 12 and int(value)):
        raise PollError(f"the endpoint cut the answer, at no stated number of rows ({HEADER})")
    return int(value)


def is_round(size: int) -> bool:
    """Whole hundreds with up to two other digits, such as 500 or 25,000, and the powers of two from 1,024."""
    hundreds = size >= _LEAST_CAP and size % _LEAST_CAP == 0 and len(str(size).rstrip("0")) <= 2
    return hundreds or (size >= 1024 and size.bit_count() == 1)


def made_up_rows(size: int, graph: bool = False) -> Clause:
    """A clause that has so many rows at any endpoint."""
    digits = " ".join(f"VALUES ?d{place} {{ 0 1 2 3 4 5 6 7 8 9 }}" for place in range(len(str(size))))
    rest = f"WHERE {{ {digits} }} LIMIT {size}"
    if graph:
        return Clause("", None, f"CONSTRUCT {{ [] <urn:digit> ?d0 }} {rest}", TRIPLE_VARIABLES, "graph")
    return Clause("", None, f"SELECT ?d0 {rest}", ())


class SilentCaps:
    """What is known of one endpoint's round sizes."""

    def __init__(self) -> None:
        self._findings: dict[tuple[int, bool], _Finding] = {}

    def are_ruled_out(self, sizes: tuple[int, ...], graph: bool) -> bool:
        findings = [self._recent(size, graph) for size in sizes]
        return all(finding and not finding.is_cap for finding in findings)

    def is_cap(self, size: int, graph: bool, since: float, count: Callable[[Clause], int]) -> bool:
        """That a size is no cap counts only if it was found `since` this time. `count` asks for a clause's rows."""
        finding = self._recent(size, graph)
        if finding is None or (not finding.is_cap and finding.time < since):
            finding = _Finding(count(made_up_rows(size + 1, graph)) <= size, time.monotonic())
            self._findings[size, graph] = finding
        return finding.is_cap

    def _recent(self, size: int, graph: bool) -> _Finding | None:
        finding = self._findings.get((size, graph))
        return finding if finding and finding.time > time.monotonic() - _TRUSTED_SECONDS else None
