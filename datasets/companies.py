"""The data of MonARCh's evaluation: companies described by three sources, and the updates that change them.

With 5,000 companies it has the published shape. With another number, every group keeps its share.
"""

import random
from collections.abc import Iterable, Iterator
from typing import Literal, TypeAlias, get_args

from sparqlwatch.model.errors import UserError
from sparqlwatch.model.stream_events import Triple
from sparqlwatch.model.terms import RDF_TYPE, XSD, Term, literal

Source: TypeAlias = Literal["dbpedia", "nytimes", "stockmarket"]
SOURCES: tuple[Source, ...] = get_args(Source)
PUBLISHED_COUNT = 5000

DBO = "http://dbpedia.org/ontology/"
DBPEDIA = "http://dbpedia.org/resource/"
NYTIMES = "http://data.nytimes.com/elements/"
STOCKMARKET = "http://stockmarket.com/elements/"
RDFS = "http://www.w3.org/2000/01/rdf-schema#"
OWL = "http://www.w3.org/2002/07/owl#"

REPUTATIONS = ("Very High", "High", "Medium", "Low", "Very Low")
MARKETS = ("NYSE", "TSE", "FWB", "LSE", "BİST")
INDUSTRIES = ("Bank", "Airline", "Software", "Electronics", "Health_care")
_CURRENCIES = ("USD", "JPY", "EUR", "GBP", "TRY")
_LABEL, _SAME_AS = f"<{RDFS}label>", f"<{OWL}sameAs>"
_PRICE, _ARTICLES = f"<{STOCKMARKET}stockPrice>", f"<{NYTIMES}associated_article_count>"


def dbpedia_company(number: int) -> Term:
    return f"<{DBPEDIA}company-{number}>"


def nytimes_company(number: int) -> Term:
    return f"<http://data.nytimes.com/company-{number}>"


class Companies:
    """Companies 1 to `count`. The data follows each `update`, so it can stand in for the sources as an oracle."""

    def __init__(self, count: int = PUBLISHED_COUNT, seed: int = 0) -> None:
        if count < 1:
            raise UserError("the number of companies must be at least 1")
        self.count, self._seed = count, seed
        self._random = random.Random(seed)
        self._first_prices = {number: self._random.randint(1, 499) for number in range(1, count + 1)}
        self.prices = dict(self._first_prices)
        self.articles = dict.fromkeys(self.prices, 0)

    def rank(self, number: int) -> int:
        """The company's number among the published 5,000, which decides its groups."""
        return (number - 1) * PUBLISHED_COUNT // self.count + 1

    def triples(self, source: Source) -> Iterator[Triple]:
        describe = {"dbpedia": self._dbpedia, "nytimes": self._nytimes, "stockmarket": self._stockmarket}[source]
        subject = dbpedia_company if source == "dbpedia" else nytimes_company
        chance = random.Random(f"{self._seed}/{source}")
        for number in self.prices:
            for predicate, value in describe(number, chance):
                yield subject(number), predicate, value

    def ntriples(self, source: Source) -> str:
        return "".join(f"{s} {p} {o} .\n" for s, p, o in self.triples(source))

    def pick(self, share: float, among: Iterable[int] | None = None) -> list[int]:
        """That share of the companies, at random, and at least one."""
        numbers = list(self.prices if among is None else among)
        return sorted(self._random.sample(numbers, min(len(numbers), max(1, round(share * len(numbers))))))

    def update(self, source: Literal["nytimes", "stockmarket"], numbers: Iterable[int] | None = None) -> str:
        """One SPARQL update that adds 1 to the article count or stock price of these companies, or of all."""
        values, predicate, spell = (
            (self.articles, _ARTICLES, _integer) if source == "nytimes" else (self.prices, _PRICE, _float)
        )
        chosen = list(dict.fromkeys(values if numbers is None else numbers))
        for number in chosen:
            values[number] += 1
        # The old value is matched, not written out, as servers differ in how they store a float.
        change = f"DELETE {{ ?company {predicate} ?old }} INSERT {{ ?company {predicate} ?new }}"
        if numbers is None:
            return f"{change} WHERE {{ ?company {predicate} ?old BIND(?old + 1 AS ?new) }}"
        rows = " ".join(f"({nytimes_company(number)} {spell(values[number])})" for number in chosen)
        return f"{change} WHERE {{ VALUES (?company ?new) {{ {rows} }} ?company {predicate} ?old }}"

    def _dbpedia(self, number: int, chance: random.Random) -> Iterator[tuple[Term, Term]]:
        rank = self.rank(number)
        band = (rank - 1) // 500
        yield RDF_TYPE, f"<{DBO}Company>"
        yield _LABEL, _name(number)
        yield _SAME_AS, nytimes_company(number)
        yield f"<{DBO}numberOfStaff>", _integer(100 * chance.randint(max(11, 901 - 100 * band), 999 - 100 * band))
        if rank <= 500 or rank > 4900:
            yield f"<{DBO}industry>", f"<{DBPEDIA}{INDUSTRIES[(rank - 1) // 100] if rank <= 500 else 'Restaurant'}>"

    def _nytimes(self, number: int, chance: random.Random) -> Iterator[tuple[Term, Term]]:
        rank = self.rank(number)
        yield RDF_TYPE, f"<{NYTIMES}Company>"
        yield _LABEL, _name(number)
        yield _SAME_AS, f"<https://www.wsj.com/market-data/quotes/company-{number}>"
        yield _ARTICLES, _integer(self.articles[number])
        yield f"<{NYTIMES}reputation>", literal(REPUTATIONS[(rank - 1) // 1000])
        if rank <= 500 or rank > 4900:
            yield f"<{NYTIMES}reputation>", literal("Elite" if rank <= 500 else "Initial")

    def _stockmarket(self, number: int, chance: random.Random) -> Iterator[tuple[Term, Term]]:
        rank = self.rank(number)
        trades = chance.randint(10, 249) * self._first_prices[number]
        change = percent = 0
        if rank <= 500:
            group = (rank - 1) // 100
            change, percent = 60_000 - 10_000 * group + chance.randint(0, 9998), 18 - 3 * group + chance.randint(0, 1)
        elif rank > 4900:
            change, percent = chance.randint(1000, 4999), chance.randint(1, 2)
        yield RDF_TYPE, f"<{STOCKMARKET}Company>"
        yield f"<{STOCKMARKET}companyName>", _name(number)
        yield f"<{STOCKMARKET}market>", literal(MARKETS[(rank - 1) // 1000])
        yield f"<{STOCKMARKET}currency>", literal(_CURRENCIES[(rank - 1) // 1000])
        yield _PRICE, _float(self.prices[number])
        yield f"<{STOCKMARKET}trades>", _integer(trades)
        yield f"<{STOCKMARKET}shares>", _integer(chance.randint(10, 199) * trades)
        yield f"<{STOCKMARKET}valueChange>", _float(change)
        yield f"<{STOCKMARKET}changePercent>", _float(percent)


def _name(number: int) -> Term:
    return literal(f"Company-{number}")


def _integer(value: int) -> Term:
    return literal(str(value), XSD + "integer")


def _float(value: int) -> Term:
    return literal(f"{value}.0", XSD + "float")
