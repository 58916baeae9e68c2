"""The keys of a bind join, as VALUES blocks.

Law: the merged rows are those of the clause that agree with some key, each as often as the clause alone gives it.

Depending on its plan, Virtuoso loses the matches of literals in a VALUES of several rows and columns. So it gets a
UNION that has the whole clause once for each such key.
"""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from math import inf
from typing import NamedTuple

from sparqlwatch.model.inputs import Clause
from sparqlwatch.model.rows import Row
from sparqlwatch.model.terms import FALSE, TRUE, XSD, XSD_STRING, Term, atoms, is_literal, is_triple, literal
from sparqlwatch.query.outline import outline

_IRI = r'<[^\x00-\x20<>"{}|^`\\]*>'
_SENDABLE = re.compile(rf'{_IRI}|"(?:[^"\\\n\r]|\\.)*"(?:@[a-z]+(?:-[a-z0-9]+)*(?:--ltr|--rtl)?|\^\^{_IRI})?|<<\(|\)>>')
_BACKSLASH_U = re.compile(r"\\\\([uU])?")
_AS_NUMBER = {TRUE: literal("1", XSD + "integer"), FALSE: literal("0", XSD + "integer")}
_MOST_IN_UNION = 20
"""Virtuoso compiles each branch to SQL, whose length is limited."""


class Block(NamedTuple):
    """One query. The blocks of a `group` have no row in common."""

    text: str
    group: int = 0
    columns: tuple[int, ...] = ()
    keys: tuple[tuple[Term, ...], ...] = ()
    needs_rdf_12: bool = False
    """An endpoint that cannot read such keys holds none of them."""


def blocks(clause: Clause, keys: list[Row], size: int, longest: float = inf, virtuoso: bool = False) -> list[Block]:
    """A key with a blank node, or with a term that no answer can hold, matches nothing and is left out.

    Keys are grouped by the columns that they bind, as UNDEF would count a row once for each key that it meets.
    A block has up to `size` keys, and if it has several, up to about `longest` characters. Virtuoso tells "a" from
    "a"^^xsd:string, and so gets both.
    """
    if not clause.bound or any(not any(key) for key in keys):
        return [Block(clause.text)]
    groups: defaultdict[tuple[tuple[int, ...], tuple[bool, ...], bool], set[tuple[Term, ...]]] = defaultdict(set)
    for key in keys:
        terms = [term for term in key if term]
        if all(map(_is_sendable, terms)):
            newer = any(is_triple(term) or term.endswith(("--ltr", "--rtl")) for term in terms)
            columns = tuple(column for column, term in zip(clause.bound, key, strict=True) if term)
            spellings = [
                (term, f"{term}^^<{XSD_STRING}>") if virtuoso and term[-1] == '"' else (term,) for term in terms
            ]
            for variant in itertools.islice(itertools.product(*spellings), 16):
                groups[columns, tuple(map(str.__eq__, variant, terms)), newer].add(variant)
    found = []
    for group, ((columns, _, newer), members) in enumerate(sorted(groups.items())):
        for most, alike in _by_most_keys(sorted(members), size, virtuoso).items():
            for part in _batches(alike, most, longest - len(clause.text)):
                write = _as_union if virtuoso and len(part) > 1 and any(map(_may_be_lost, part)) else _with_values
                found.append(Block(write(clause, columns, part), group, columns, part, newer))
    return found


def merge(answers: list[tuple[Block, Collection[Row]]]) -> Collection[Row]:
    if len(answers) == 1 and not answers[0][0].keys:
        return answers[0][1]
    groups: defaultdict[int, list[Row]] = defaultdict(list)
    for block, rows in answers:
        groups[block.group] += _own_rows(block, rows) if block.keys else rows
    if len(groups) == 1:
        return groups.popitem()[1]
    union: Counter[Row] = Counter()
    for rows in groups.values():
        union |= Counter(rows)
    return list(union.elements())


def key_characters(keys: Iterable[tuple[Term, ...]]) -> int:
    return sum(len(f"({' '.join(key)}) ") for key in keys)


def _with_values(clause: Clause, columns: tuple[int, ...], keys: Sequence[tuple[Term, ...]]) -> str:
    names = " ".join(f"?{clause.variables[column]}" for column in columns)
    values = _BACKSLASH_U.sub(_hide_u, " ".join(f"({' '.join(key)})" for key in keys))
    return f"{clause.text[: clause.values_at]} VALUES ({names}) {{ {values} }} {clause.text[clause.values_at :]}"


def _as_union(clause: Clause, columns: tuple[int, ...], keys: Sequence[tuple[Term, ...]]) -> str:
    queries = [outline(_with_values(clause, columns, [key])) for key in keys]
    names, branches = " ".join(f"?{name}" for name in clause.variables), [f"{{ {each.rest} }}" for each in queries]
    return f"{queries[0].prologue}SELECT {names} {queries[0].sources} WHERE {{ {' UNION '.join(branches)} }}"


def _may_be_lost(key: tuple[Term, ...]) -> bool:
    return len(key) > 1 and any(map(is_literal, key))


def _by_most_keys(keys: list[tuple[Term, ...]], size: int, virtuoso: bool) -> dict[int, list[tuple[Term, ...]]]:
    """By how many a block may have. In a UNION a boolean goes alone, so that `_own_rows` can tell it from 1."""
    found = defaultdict(list)
    for key in keys:
        most = size
        if virtuoso and _may_be_lost(key):
            most = min(size, _MOST_IN_UNION) if _AS_NUMBER.keys().isdisjoint(key) else 1
        found[most].append(key)
    return found


def _is_sendable(term: Term) -> bool:
    return all(map(_SENDABLE.fullmatch, atoms(term) if is_triple(term) else [term]))


def _batches(keys: list[tuple[Term, ...]], size: int, room: float) -> Iterator[tuple[tuple[Term, ...], ...]]:
    batch: list[tuple[Term, ...]] = []
    used = 0
    for key in keys:
        length = key_characters([key])
        if batch and (len(batch) == size or used + length > room):
            yield tuple(batch)
            batch, used = [], 0
        batch.append(key)
        used += length
    yield tuple(batch)


def _hide_u(match: re.Match[str]) -> str:
    """Some parsers read `\\u` before they read strings, even after an escaped backslash."""
    return f"\\\\\\u{ord(match[1]):04X}" if match[1] else match[0]


def _own_rows(block: Block, rows: Collection[Row]) -> Collection[Row]:
    """Virtuoso returns a boolean from a VALUES block of one row as an integer."""
    if len(block.keys) > 1:
        return rows
    for column, term in zip(block.columns, block.keys[0], strict=True):
        if number := _AS_NUMBER.get(term):
            rows = [(*row[:column], term, *row[column + 1 :]) if row[column] == number else row for row in rows]
    return rows
