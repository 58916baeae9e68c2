"""Decides which endpoints may hold the matches of one triple pattern: by the catalog, and else by asking."""

from collections.abc import Callable, Iterable
from threading import Lock
from time import monotonic
from typing import TypeAlias

from sparqlwatch.model.errors import UserError
from sparqlwatch.model.terms import RDF_TYPE, is_iri
from sparqlwatch.query import algebra as a
from sparqlwatch.query.catalog import Catalog, Verdict

Ask: TypeAlias = Callable[[str, str], bool]
"""Sends an ASK query to an endpoint. Raises `UserError` if there is no answer."""


class Probes:
    """An `Ask` that remembers its answers for `lifetime` seconds. It does not remember failures."""

    def __init__(
        self, ask: Ask, *, lifetime: float = 600, capacity: int = 10_000, clock: Callable[[], float] = monotonic
    ) -> None:
        self._ask, self._lifetime, self._capacity, self._clock = ask, lifetime, capacity, clock
        self._answers: dict[tuple[str, str], tuple[bool, float]] = {}
        self._lock = Lock()

    def __call__(self, endpoint: str, query: str) -> bool:
        known = self._answers.get((endpoint, query))
        if known and self._clock() < known[1]:
            return known[0]
        answer = self._ask(endpoint, query)
        with self._lock:
            self._answers[endpoint, query] = answer, self._clock() + self._lifetime
            if len(self._answers) > self._capacity:
                del self._answers[next(iter(self._answers))]
        return answer


def _probe(triple: a.Triple, graph: a.Slot | None) -> str:
    """Asks for the predicate or class alone: a watched query must also see the rows that do not exist yet."""
    is_class = triple.predicate == RDF_TYPE and isinstance(triple.object, str) and is_iri(triple.object)
    pattern = f"?s {triple.predicate} {triple.object if is_class else '?o'}"
    if graph is not None:
        pattern = f"GRAPH {graph if isinstance(graph, str) else '?g'} {{ {pattern} }}"
    return f"ASK {{ {pattern} }}"


class Locator:
    """For one query. Each probe is sent once, and an endpoint that fails one gets no more."""

    def __init__(self, catalog: Catalog, ask: Ask) -> None:
        self._catalog, self._ask = catalog, ask
        self.endpoints = catalog.endpoints
        self._answers: dict[tuple[str, str], bool] = {}
        self._failures: dict[str, Verdict] = {}

    def locate(self, triples: Iterable[a.Triple], graph: a.Slot | None) -> dict[str, str]:
        """The endpoints that may hold a match of any of the triples, each with a reason."""
        if len(self.endpoints) == 1:
            return {self.endpoints[0]: "it is the only endpoint"}
        found: dict[str, str] = {}
        for triple in triples:
            verdicts = {endpoint: self._judge(endpoint, triple, graph) for endpoint in self.endpoints}
            holders = {endpoint: verdict.reason for endpoint, verdict in verdicts.items() if verdict.holds}
            found = (holders or dict.fromkeys(verdicts, "no endpoint has it yet, so all are watched")) | found
        return dict(sorted(found.items()))

    def _judge(self, endpoint: str, triple: a.Triple, graph: a.Slot | None) -> Verdict:
        verdict = self._catalog.judge(endpoint, triple.subject, triple.predicate, triple.object)
        if verdict.holds is not None:
            return verdict
        key = endpoint, _probe(triple, graph)
        if key not in self._answers and endpoint not in self._failures:
            try:
                self._answers[key] = self._ask(*key)
            except UserError as error:
                self._failures[endpoint] = Verdict(True, f"it could not be probed ({error})")
        if key not in self._answers:
            return self._failures[endpoint]
        return Verdict(self._answers[key], "an ASK probe found it")
