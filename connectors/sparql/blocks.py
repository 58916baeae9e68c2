"""The keys of a bind join, as VALUES blocks.

Law: the merged rows are those of the clause that agree with some key, each as often as the clause alone gives it.
"""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from math import inf
from typing import NamedTuple

from sparqlwatch.model.inputs import Clause
from sparqlwatch.model.rows import Row
from sparqlwatch.model.terms import FALSE, TRUE, XSD, XSD_STRING, Term, atoms, is_triple, literal

_IRI = r'<[^\x00-\x20<>"{}|^`\\]*>'
_SENDABLE = re.compile(rf'{_IRI}|"(?:[^"\\\n\r]|\\.)*"(?:@[a-z]+(?:-[a-z0-9]+)*(?:--ltr|--rtl)?|\^\^{_IRI})?|<<\(|\)>>')
_BACKSLASH_U = re.compile(r"\\\\([uU])?")
_AS_NUMBER = {TRUE: literal("1", XSD + "integer"), FALSE: literal("0", XSD + "integer")}


class Block(NamedTuple):
    """One query. The blocks of a `group` have no row in common."""

    text: str
    group: int = 0
    columns: tuple[int, ...] = ()
    keys: tuple[tuple[Term, ...], ...] = ()
    needs_rdf_12: bool = False
    """An endpoint that cannot read such keys holds none of them."""


def blocks(clause: Clause, keys: list[Row], size: int, longest: float = inf, both_strings: bool = False) -> list[Block]:
    """A key with a blank node, or with a term that no answer can hold, matches nothing and is left out.

    Keys are grouped by the columns that they bind, as UNDEF would count a row once for each key that it meets.
    A block has up to `size` keys, and if it has several, up to about `longest` characters. `both_strings` is for
    stores that tell "a" from "a"^^xsd:string.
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
                (term, f"{term}^^<{XSD_STRING}>") if both_strings and term[-1] == '"' else (term,) for term in terms
            ]
            for variant in itertools.islice(itertools.product(*spellings), 16):
                groups[columns, tuple(map(str.__eq__, variant, terms)), newer].add(variant)
    found = []
    for group, ((columns, _, newer), members) in enumerate(sorted(groups.items())):
        names = " ".join(f"?{clause.variables[column]}" for column in columns)
        for part in _batches(sorted(members), size, longest - len(clause.text)):
            values = _BACKSLASH_U.sub(_hide_u, " ".join(f"({' '.join(key)})" for key in part))
            text = (
                f"{clause.text[: clause.values_at]} VALUES ({names}) {{ {values} }} {clause.text[clause.values_at :]}"
            )
            found.append(Block(text, group, columns, part, newer))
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
