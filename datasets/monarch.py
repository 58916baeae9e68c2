"""The 21 query templates of MonARCh's evaluation, over the data of `companies.py`.

As published, query `i` has `i` appended to every variable name. Its clauses are then still those of its
neighbours to any system that normalises names. With `distinct`, each clause also has a filter that names `i` and
excludes nothing: no two queries share a clause, and results stay as they were.
"""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from sparqlwatch.datasets import companies
from sparqlwatch.datasets.companies import PUBLISHED_COUNT, Source
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.terms import XSD

_PREFIXES = {
    "dbo": companies.DBO,
    "dbpedia": companies.DBPEDIA,
    "nytimes": companies.NYTIMES,
    "stockmarket": companies.STOCKMARKET,
    "rdfs": companies.RDFS,
    "owl": companies.OWL,
    "xsd": XSD,
}
_QUOTE = "stockmarket:market ?market ; stockmarket:currency ?currency ; stockmarket:stockPrice ?stockPrice"
_ARTICLES = "nytimes:associated_article_count ?articleCount"
_STAFF = "dbo:numberOfStaff ?staffCount ; owl:sameAs ?nytCompany"


class Template(NamedTuple):
    """`size` is ALL, MIN or a number of the published 5,000 companies. `largest_run` is the paper's, in queries."""

    family: str
    size: str
    largest_run: int

    @property
    def name(self) -> str:
        return f"{self.family}-{self.size}"

    def query(
        self, number: int, endpoints: Mapping[Source, str], *, distinct: bool = False, count: int = PUBLISHED_COUNT
    ) -> str:
        """Query `number`, from 1, over the data of `count` companies at these URLs."""

        def service(target: str, pattern: str, subject: str = "?nytCompany") -> str:
            own = f" FILTER({subject} != <http://example.org/nobody-{number}>)" if distinct else ""
            return f"  SERVICE {target} {{ {_rename(pattern + own, number)} }}\n"

        dbpedia, nytimes, stockmarket = (f"<{endpoints[source]}>" for source in companies.SOURCES)
        if self.family == "LEAST":
            types = "VALUES (?type) { (dbo:Company) (nytimes:Company) (stockmarket:Company) }"
            labelled = f"{types} ?company a ?type ; rdfs:label ?label ; owl:sameAs ?sameCompany ."
            body = (
                f"  {{ BIND({dbpedia} AS ?ser{number}) }} UNION {{ BIND({nytimes} AS ?ser{number}) }}\n"
                + service(f"?ser{number}", labelled, "?company")
                + service(stockmarket, f"?company {_QUOTE} .", "?company")
            )
        else:
            body = (
                service(dbpedia, self._dbpedia(number, count))
                + service(nytimes, self._nytimes())
                + service(stockmarket, self._stockmarket())
            )
        return (
            "".join(f"PREFIX {name}: <{iri}>\n" for name, iri in _PREFIXES.items()) + f"SELECT * WHERE {{\n{body}}}\n"
        )

    def watched(self, count: int = PUBLISHED_COUNT) -> range:
        """The companies that can be in the results of this template's queries."""
        first, last = (4900, 5000) if self.size == "MIN" else (0, self._companies)
        return range(-(-first * count // PUBLISHED_COUNT) + 1, -(-last * count // PUBLISHED_COUNT) + 1)

    @property
    def narrow(self) -> bool:
        """Whether its clauses have hundreds of rows, not thousands."""
        return self.family in ("HIGH", "MOST")

    @property
    def _companies(self) -> int:
        return int(self.size) if self.size.isdigit() else 500 if self.narrow else PUBLISHED_COUNT

    def _values(self, variable: str, terms: Sequence[str], each: int) -> str:
        if self.size == "ALL":
            return ""
        return f"VALUES ({variable}) {{ {' '.join(f'({term})' for term in terms[: self._companies // each])} }} "

    def _dbpedia(self, number: int, count: int) -> str:
        if self.family in ("MID", "MOST"):
            watched = self.watched(count) or range(1, 2)
            return f"{companies.dbpedia_company(watched[(number - 1) % len(watched)])} {_STAFF} ."
        if self.family == "LOW":
            staff = "" if self.size == "ALL" else _staff_above(100_000 - 20 * self._companies)
            return f"?dbpediaCompany a dbo:Company ; {_STAFF} .{staff}"
        names = ["Restaurant"] if self.size == "MIN" else companies.INDUSTRIES
        industries = self._values("?industry", [f"dbpedia:{name}" for name in names], 100)
        staff = "" if self.size == "MIN" else _staff_above(90_000)
        return f"{industries}?dbpediaCompany a dbo:Company ; dbo:industry ?industry ; {_STAFF} .{staff}"

    def _nytimes(self) -> str:
        if self.narrow:
            values, reputation = "", _string("Initial" if self.size == "MIN" else "Elite")
        else:
            reputation = "?reputation"
            values = self._values(reputation, [*map(_string, companies.REPUTATIONS)], 1000)
        return f"{values}?nytCompany a nytimes:Company ; nytimes:reputation {reputation} ; {_ARTICLES} ."

    def _stockmarket(self) -> str:
        quote = f"?nytCompany a stockmarket:Company ; {_QUOTE}"
        if not self.narrow:
            return f"{self._values('?market', [*map(_string, companies.MARKETS)], 1000)}{quote} ."
        low, high = (1000, 5001) if self.size == "MIN" else (70_000 - 100 * self._companies, 70_000)
        return (
            f"{quote} ; stockmarket:valueChange ?valueChange . FILTER(?valueChange >= {low} && ?valueChange < {high})"
        )


_WIDE, _NARROW = ("ALL", "4000", "3000", "2000", "1000"), ("ALL", "400", "300", "200", "MIN")
TEMPLATES = (
    Template("LEAST", "ALL", 300),
    *(Template("LOW", *row) for row in zip(_WIDE, (300, 400, 500, 750, 1500), strict=True)),
    *(Template("MID", *row) for row in zip(_WIDE, (500, 750, 1000, 1250, 2500), strict=True)),
    *(Template("HIGH", *row) for row in zip(_NARROW, (2500, 3000, 4500, 6000, 12_500), strict=True)),
    *(Template("MOST", *row) for row in zip(_NARROW, (5000, 6000, 7000, 9000, 25_000), strict=True)),
)


def template(name: str) -> Template:
    """By a name such as `MOST-MIN`."""
    for candidate in TEMPLATES:
        if candidate.name == name.upper():
            return candidate
    raise UserError(f"{name!r} is not a template: choose from {', '.join(each.name for each in TEMPLATES)}")


def _rename(pattern: str, number: int) -> str:
    return re.sub(r"\?\w+", rf"\g<0>{number}", pattern)


def _string(text: str) -> str:
    return f'"{text}"^^xsd:string'


def _staff_above(least: int) -> str:
    return f" FILTER(?staffCount > {least} && ?staffCount <= 100000)"
