"""The outer shape of a query in any dialect, read from its tokens alone: for `--verbatim`, and for pages."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Literal, NamedTuple, TypeAlias

from sparqlwatch.query.grammar import lexer
from sparqlwatch.query.grammar.problem import UPDATES, Problem, update_refusal

Form: TypeAlias = Literal["select", "ask", "construct", "describe"]
_FORMS: dict[str, Form] = {"SELECT": "select", "ASK": "ask", "CONSTRUCT": "construct", "DESCRIBE": "describe"}
_AFTER_SELECTION = {"FROM", "WITH", "WHERE", "{"}


class Outline(NamedTuple):
    """A query is its `prologue` and its `rest`, with the `sources` taken out of that: its FROM and WITH clauses.

    `columns` has the name of each selected item that has one. For `SELECT *` it is None. `variables` are all of them.
    """

    form: Form
    prologue: str
    sources: str
    rest: str
    columns: list[str | None] | None
    variables: list[str]
    limit: int | None
    ordered: bool


class _Item(NamedTuple):
    """A token outside all brackets, or a bracket with all that it holds. `name` is of a variable, or follows AS."""

    word: str
    start: int
    end: int
    name: str | None = None


def outline(text: str) -> Outline:
    """Raises `Problem` for an update, and for a text that has no query form."""
    tokens = [(kind, start, end, text[start:end]) for kind, start, end in lexer.pieces(text)]
    for kind, start, _, piece in tokens:
        if kind == "word" and piece.upper() in UPDATES:
            raise Problem(update_refusal(piece.upper()), start)
    items = list(_outer_items(tokens))
    first = next((place for place, item in enumerate(items) if item.word in _FORMS), None)
    if first is None:
        raise Problem("expected SELECT, ASK, CONSTRUCT or DESCRIBE, but the query ends", len(text))
    items = items[first:]
    words = [item.word for item in items]
    sources, rest, kept = [], [], items[0].start
    for place, word in enumerate(words):
        if word in ("FROM", "WITH") and items[place].start >= kept:
            size = 4 if word == "WITH" else 3 if words[place + 1 : place + 2] == ["NAMED"] else 2
            start, end = items[place].start, items[place : place + size][-1].end
            rest.append(text[kept:start])
            sources.append(text[start:end])
            kept = end
    limits = [after for word, after in pairwise(words) if word == "LIMIT" and after.isdecimal()]
    return Outline(
        form=_FORMS[words[0]],
        prologue=text[: items[0].start],
        sources=" ".join(sources),
        rest="".join([*rest, text[kept : items[-1].end]]),
        columns=_columns(items[1:]),
        variables=list(dict.fromkeys(piece[1:] for kind, _, _, piece in tokens if kind == "VARIABLE")),
        limit=int(limits[0][:20]) if limits else None,
        ordered="ORDER" in words,
    )


def _outer_items(tokens: list[tuple[str, int, int, str]]) -> Iterator[_Item]:
    depth, opened = 0, _Item("", 0, 0)
    for place, (kind, start, end, piece) in enumerate(tokens):
        if kind == "open":
            opened = opened if depth else _Item(piece, start, end)
            depth += 1
        elif kind == "close" and depth:
            depth -= 1
            if not depth:
                named = piece == ")" and tokens[place - 1][0] == "VARIABLE" and tokens[place - 2][3].upper() == "AS"
                yield opened._replace(end=end, name=tokens[place - 1][3][1:] if named else None)
        elif not depth:
            yield _Item(piece.upper(), start, end, piece[1:] if kind == "VARIABLE" else None)
    if depth:
        yield opened._replace(end=tokens[-1][2])


def _columns(items: list[_Item]) -> list[str | None] | None:
    """A function's name is passed over: the brackets after it stand for the call."""
    columns: list[str | None] = []
    for before, item in zip([None, *items], items, strict=False):
        if item.word in _AFTER_SELECTION:
            break
        if item.word == "*" and not columns:
            return None
        if before and before.word == "AS" and columns:
            columns[-1] = item.name
        elif item.name or item.word == "(":
            columns.append(item.name)
    return columns
