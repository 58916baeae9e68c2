"""Workloads in which each user watches something else, all at one endpoint."""

import random
from collections.abc import Mapping, Sequence
from itertools import product

from sparqlwatch.benchmarks.monarch.workload import Sources, Workload
from sparqlwatch.datasets.companies import STOCKMARKET, Source, nytimes_company

_PROPERTIES = ("companyName", "market", "currency", "trades", "shares", "valueChange", "changePercent")


def _select(pattern: str, urls: Mapping[Source, str]) -> str:
    return f"PREFIX : <{STOCKMARKET}> SELECT * {{ SERVICE <{urls['stockmarket']}> {{ {pattern} }} }}"


class Watches(Workload):
    """Each query asks for the name and the price of its own company."""

    asked = ("stockmarket",)

    def __init__(self, sources: Sources, count: int) -> None:
        super().__init__(sources, count, range(1, count + 1))

    def rows(self, companies: Sequence[int]) -> dict[str, int]:
        return dict.fromkeys(self.numbers, 0) | {f"q{number}": 1 for number in companies}

    def merged(self) -> str:
        """One query with the rows of them all, as a user could write it."""
        values = " ".join(map(nytimes_company, self.watched))
        urls = {source: server.url for source, server in self._sources.servers.items()}
        return _select(f"VALUES ?c {{ {values} }} ?c :companyName ?name ; :stockPrice ?price", urls)

    def _query(self, number: int, urls: Mapping[Source, str]) -> str:
        return _select(f"{nytimes_company(number)} :companyName ?name ; :stockPrice ?price", urls)


class Shapes(Workload):
    """Each query has its own choice of required and optional properties, of its own `width` companies."""

    asked = ("stockmarket",)

    def __init__(self, sources: Sources, count: int, width: int) -> None:
        total, chance = sources.companies.count, random.Random(0)
        self._shapes = chance.sample(list(product(("", "required", "optional"), repeat=len(_PROPERTIES))), count)
        self._companies = [set(chance.sample(range(1, total + 1), min(width, total))) for _ in range(count)]
        super().__init__(sources, count, sorted(set[int]().union(*self._companies)))

    def rows(self, companies: Sequence[int]) -> dict[str, int]:
        chosen = set(companies)
        return {name: len(chosen & self._companies[number - 1]) for name, number in self.numbers.items()}

    def _query(self, number: int, urls: Mapping[Source, str]) -> str:
        uses = dict(zip(_PROPERTIES, self._shapes[number - 1], strict=True))
        values = " ".join(map(nytimes_company, sorted(self._companies[number - 1])))
        required = "".join(f" ; :{name} ?{name}" for name, use in uses.items() if use == "required")
        optional = "".join(f" OPTIONAL {{ ?c :{name} ?{name} }}" for name, use in uses.items() if use == "optional")
        return _select(f"VALUES ?c {{ {values} }} ?c :stockPrice ?price{required}{optional}", urls)
