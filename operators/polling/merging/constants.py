"""Clauses of one template. Those constants in which they differ become the columns of a VALUES.

    <a> :price ?v0                        VALUES (?n ?k0) { (0 <a>) (1 <b>) }
    <b> :price ?v0                        ?k0 :price ?v0

Rows are dealt by the number, as a store may answer with another spelling of a constant than it was sent.
"""

from collections import Counter, defaultdict
from collections.abc import Container, Iterator
from functools import cache, partial

from sparqlwatch.model.inputs import Clause
from sparqlwatch.model.merging import NUMBER
from sparqlwatch.model.rows import Row
from sparqlwatch.model.terms import XSD, is_iri, literal
from sparqlwatch.operators.polling.merging.last_answer import LastAnswer
from sparqlwatch.operators.polling.merging.request import Dealt, Member, Request, UnmergeableError

MOST_ROWS = 50_000


class ByConstants(Request):
    def __init__(self, members: list[Member]) -> None:
        templates = [member.clause.template for member in members if member.clause.template]
        distinct = {template: number for number, template in enumerate(dict.fromkeys(templates))}
        self._numbers = [literal(str(distinct[template]), XSD + "integer") for template in templates]
        first, names = templates[0], dict[tuple[str, ...], str]()
        """The variable for each column of constants. Gaps that are always alike share one."""
        columns = zip(*(template.constants for template in distinct), strict=True)
        gaps = [c[0] if len(set(c)) == 1 else names.setdefault(c, f"?k{len(names)}") for c in columns]
        head = " ".join([f"?{NUMBER}", *(f"?{name}" for name in first.names), *names.values()])
        rows = " ".join(
            f"({' '.join([str(number), *row, *(column[number] for column in names)])})"
            for template, number in distinct.items()
            for row in template.rows
        )
        fillings = [f"VALUES ({head}) {{ {rows} }}", *gaps, ""]
        text = "".join(part + filling for part, filling in zip(first.parts, fillings, strict=True))
        self._last = LastAnswer()
        self._otherwise = [first.otherwise] if first.otherwise else []
        literals = not all(is_iri(constant) for column in names for constant in column)
        text, variables = f"{text} LIMIT {MOST_ROWS}", (NUMBER, *first.variables)
        super().__init__(members, Clause("", None, text, variables, merged=True, merges_literals=literals), [])
        self.keys.most_rows = MOST_ROWS

    def deal(self, rows: list[Row], settled: Container[str]) -> Iterator[Dealt]:
        change = self._last.change_to(counted := Counter(rows))
        lost, gained = (self._by_number(own) for own in (change[:2] if change else ([], [])))
        whole = cache(partial(self._by_number, rows))
        for member, number in zip(self.members, self._numbers, strict=True):
            if change and member.clause.id in settled:
                if number not in lost and number not in gained:
                    continue
                if not (change.needs_labels or self._otherwise or member.clause.concatenated):
                    yield Dealt(member, gained.get(number, []), lost.get(number, []))
                    continue
            yield Dealt(member, whole().get(number) or self._otherwise)
        self._last.rows = counted

    def _by_number(self, rows: list[Row]) -> dict[str | None, list[Row]]:
        dealt: defaultdict[str | None, list[Row]] = defaultdict(list)
        for row in rows:
            dealt[row[0]].append(row[1:])
        if dealt and not dealt.keys() <= set(self._numbers):
            raise UnmergeableError("a row has no number")
        return dealt
