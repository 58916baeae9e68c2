"""The three endpoints, and the queries of a case with the rows that they must have."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

from sparqlwatch.benchmarks.monarch.relay import Relay
from sparqlwatch.datasets.companies import SOURCES, Companies, Source
from sparqlwatch.datasets.monarch import Template
from sparqlwatch.datasets.oxigraph import Oxigraph


class Sources(NamedTuple):
    """sparqlwatch asks the relays, and the baseline the servers themselves."""

    companies: Companies
    servers: dict[Source, Oxigraph]
    relays: dict[Source, Relay]

    def raise_prices(self, numbers: Sequence[int] | None) -> None:
        """Of these companies or of all, in one transaction."""
        self.servers["stockmarket"].update(self.companies.update("stockmarket", numbers))

    def renew(self) -> None:
        """Oxigraph in memory keeps deleted triples and scans them, so each change would slow the next baseline."""
        server = self.servers["stockmarket"]
        server.stop()
        server.start()
        server.add(self.companies.ntriples("stockmarket").encode())


@contextmanager
def sources(companies: Companies) -> Iterator[Sources]:
    with ExitStack() as stack:
        servers = {source: stack.enter_context(Oxigraph()) for source in SOURCES}
        for source, server in servers.items():
            server.add(companies.ntriples(source).encode())
        relays = {source: stack.enter_context(Relay(server.port)) for source, server in servers.items()}
        yield Sources(companies, servers, relays)


class Workload(ABC):
    """`numbers` has the queries' numbers by their ids. Only the `watched` companies are in their results."""

    asked: tuple[Source, ...] = SOURCES

    def __init__(self, sources: Sources, count: int, watched: Sequence[int]) -> None:
        self._sources, self.watched = sources, watched
        self.numbers = {f"q{number}": number for number in range(1, count + 1)}

    def texts(self, names: Sequence[str], *, relayed: bool) -> dict[str, str]:
        places: Mapping[Source, Oxigraph | Relay] = self._sources.relays if relayed else self._sources.servers
        urls = {source: place.url for source, place in places.items()}
        return {name: self._query(self.numbers[name], urls) for name in names}

    @abstractmethod
    def rows(self, companies: Sequence[int]) -> dict[str, int]:
        """How many rows of each query are about these watched companies."""

    @abstractmethod
    def _query(self, number: int, urls: Mapping[Source, str]) -> str: ...


class OneTemplate(Workload):
    def __init__(self, sources: Sources, template: Template, count: int, *, distinct: bool = False) -> None:
        self._template, self._distinct, self._single = template, distinct, template.family in ("MID", "MOST")
        super().__init__(sources, count, template.watched(sources.companies.count)[: count if self._single else None])

    @property
    def clauses(self) -> int:
        """How many different ones there are, at most."""
        return 3 * len(self.numbers) if self._distinct else 2 + (len(self.watched) if self._single else 1)

    def rows(self, companies: Sequence[int]) -> dict[str, int]:
        doubled = self._template.name in ("LOW-ALL", "MID-ALL")
        rank = self._sources.companies.rank
        each = Counter({number: 2 if doubled and not 500 < rank(number) <= 4900 else 1 for number in companies})
        if not self._single:
            return dict.fromkeys(self.numbers, each.total())
        return {name: each[self.watched[(number - 1) % len(self.watched)]] for name, number in self.numbers.items()}

    def _query(self, number: int, urls: Mapping[Source, str]) -> str:
        return self._template.query(number, urls, distinct=self._distinct, count=self._sources.companies.count)
