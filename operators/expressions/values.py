"""The values that terms denote, and the canonical terms of computed values.

A simple string is a `str` and a boolean a `bool`. Dispatch is on the exact type, since a `bool` is no number.
"""

from collections.abc import Callable
from decimal import Decimal
from functools import lru_cache, partial
from typing import Any, NamedTuple, TypeAlias

from sparqlwatch.model.functions import INTEGER_RANGES
from sparqlwatch.model.terms import FALSE, TRUE, XSD, XSD_STRING, Term, is_iri, literal, split_literal
from sparqlwatch.operators.expressions import numeric, temporal
from sparqlwatch.operators.expressions.numeric import Number, Single
from sparqlwatch.operators.expressions.temporal import Duration, Moment


class Tagged(NamedTuple):
    text: str
    language: str


class Resource(NamedTuple):
    """An IRI, a blank node or a triple term."""

    term: Term


class Unknown(NamedTuple):
    """A literal whose datatype is not supported, or whose lexical form is not of its datatype."""

    term: Term


Value: TypeAlias = bool | Number | str | Tagged | Moment | Duration | Resource | Unknown

CACHE_SIZE = 65_536
CACHED_LENGTH = 256
"""Longer terms are parsed each time, so that the caches are bounded in bytes too."""


def _integer_within(least: float, greatest: float, text: str) -> int | None:
    number = numeric.parse_integer(text)
    return number if number is not None and least <= number <= greatest else None


_FALSE_IF_ILL_TYPED: dict[str, Callable[[str], Value | None]] = {
    "boolean": {"true": True, "1": True, "false": False, "0": False}.get,
    "decimal": numeric.parse_decimal,
    "float": numeric.parse_single,
    "double": numeric.parse_double,
    **{name: partial(_integer_within, *bounds) for name, bounds in INTEGER_RANGES.items()},
}
_BY_NAME: dict[str, Callable[[str], Value | None]] = {
    **_FALSE_IF_ILL_TYPED,
    **{kind: partial(temporal.parse_moment, kind) for kind in temporal.MOMENT_KINDS},
    **{kind: partial(temporal.parse_duration, kind) for kind in temporal.DURATION_KINDS},
    "dateTimeStamp": partial(temporal.parse_moment, "dateTime"),
}
PARSERS = {XSD + name: parser for name, parser in _BY_NAME.items()}
_FALSE_DATATYPES = frozenset(XSD + name for name in _FALSE_IF_ILL_TYPED)


def _parse(term: Term) -> Value:
    if term[0] != '"':
        return Resource(term)
    text, datatype, language = split_literal(term)
    if language:
        return Tagged(text, language)
    if datatype == XSD_STRING:
        return text
    value = PARSERS[datatype](text) if datatype in PARSERS else None
    return Unknown(term) if value is None else value


_parse_cached = lru_cache(CACHE_SIZE)(_parse)


def value_of(term: Term | None) -> Value | None:
    if term is None:
        return None
    return _parse_cached(term) if len(term) <= CACHED_LENGTH else _parse(term)


_SPELLINGS: dict[type, Callable[[Any], Term | None]] = {
    type(None): lambda _: None,
    bool: lambda value: TRUE if value else FALSE,
    int: lambda value: f'"{value}"^^<{XSD}integer>',
    Decimal: lambda value: f'"{numeric.format_decimal(value)}"^^<{XSD}decimal>',
    Single: lambda value: f'"{numeric.format_floating(value)}"^^<{XSD}float>',
    float: lambda value: f'"{numeric.format_floating(value)}"^^<{XSD}double>',
    str: literal,
    Tagged: lambda value: literal(value.text, language=value.language),
    Moment: lambda value: f'"{temporal.format_moment(value)}"^^<{XSD}{value.kind}>',
    Duration: lambda value: f'"{temporal.format_duration(value)}"^^<{XSD}{value.kind}>',
    Resource: lambda value: value.term,
    Unknown: lambda value: value.term,
}


def term_of(value: Value | None) -> Term | None:
    return _SPELLINGS[type(value)](value)


def lexical_form(term: Term) -> str | None:
    """STR: a blank node or a triple term has none."""
    if term[0] == '"':
        return split_literal(term)[0]
    return term[1:-1] if is_iri(term) else None


def truth_of(value: Value | None) -> bool | None:
    """The effective boolean value."""
    if isinstance(value, int | str | float | Decimal):
        return bool(value) and value == value
    if isinstance(value, Tagged):
        return bool(value.text)
    if isinstance(value, Unknown) and split_literal(value.term)[1] in _FALSE_DATATYPES:
        return False
    return None
