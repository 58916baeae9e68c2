"""The strict functions, whose result is an error (None) if any argument is, by what they take and give."""

import math
import re
import uuid
from collections.abc import Callable
from decimal import Decimal
from typing import Any

from pyoxigraph import NamedNode, RdfFormat, parse

from sparqlwatch.model.terms import (
    ABSOLUTE_IRI,
    NOT_IN_IRI,
    RDF_LANG_STRING,
    XSD,
    Term,
    blank,
    iri,
    is_iri,
    is_literal,
    literal,
    split_literal,
)
from sparqlwatch.operators.expressions import numeric, temporal
from sparqlwatch.operators.expressions.casts import CASTS, DERIVED_INTEGER_CASTS
from sparqlwatch.operators.expressions.numeric import RANKS
from sparqlwatch.operators.expressions.strings import STRING_FUNCTIONS
from sparqlwatch.operators.expressions.temporal import Duration, Moment
from sparqlwatch.operators.expressions.values import Resource, Tagged, Value, lexical_form, term_of

_LANGUAGE_TAG = re.compile(r"[a-zA-Z]{1,8}(?:-[a-zA-Z0-9]{1,8})*")


def _add(left: Value, right: Value) -> Value | None:
    if type(left) in RANKS and type(right) in RANKS:
        return numeric.add(left, right)
    if isinstance(left, Duration) and isinstance(right, Moment):
        left, right = right, left
    if isinstance(right, Duration) and isinstance(left, Moment):
        return temporal.shift(left, right)
    return temporal.combine(left, right) if isinstance(left, Duration) and isinstance(right, Duration) else None


def _subtract(left: Value, right: Value) -> Value | None:
    if type(left) in RANKS and type(right) in RANKS:
        return numeric.subtract(left, right)
    if isinstance(right, Duration):
        return _add(left, temporal.reverse(right))
    return temporal.elapsed(left, right) if isinstance(left, Moment) and isinstance(right, Moment) else None


def _on_numbers(function: Callable[[Any, Any], Value | None]) -> Callable[[Value, Value], Value | None]:
    return lambda left, right: function(left, right) if type(left) in RANKS and type(right) in RANKS else None


def _negate(value: Any) -> Value | None:
    if isinstance(value, Duration):
        return temporal.reverse(value)
    return numeric.negate(value) if type(value) in RANKS else None


def _bare(number: numeric.Number) -> Term | None:
    """A whole decimal with no `.0`, as the W3C suite spells the results of rounding and of SECONDS."""
    return literal(numeric.plain(number), XSD + "decimal") if isinstance(number, Decimal) else term_of(number)


def _rounding(mode: Callable[[Any], int]) -> Callable[[Any], Term | None]:
    return lambda value: _bare(numeric.to_whole(value, mode)) if type(value) in RANKS else None


def _field(name: str, *kinds: str, spell: Callable[[Any], Any] = int) -> Callable[[Value], Any]:
    def apply(value: Value) -> Any:
        if isinstance(value, Moment) and (value.kind == "dateTime" or value.kind in kinds):
            return spell(getattr(temporal.fields(value), name))
        return None

    return apply


def _timezone(value: Value) -> Value | None:
    if isinstance(value, Moment) and value.zone is not None:
        return Duration("dayTimeDuration", 0, value.zone * 60)
    return None


def _iri(value: Value, base: Value = "") -> Term | None:
    if isinstance(value, Resource):
        return value.term if is_iri(value.term) else None
    if not isinstance(value, str) or NOT_IN_IRI.search(value):
        return None
    try:
        if ABSOLUTE_IRI.match(value):
            return str(NamedNode(value))
        base_iri = base.term[1:-1] if isinstance(base, Resource) else str(base)
        return str(next(parse(f"<{value}> a <a:> .", RdfFormat.TURTLE, base_iri=base_iri or None)).subject)
    except (ValueError, SyntaxError):
        return None


def _typed(text: Value, datatype: Value) -> Term | None:
    if not isinstance(text, str) or not isinstance(datatype, Resource) or not is_iri(datatype.term):
        return None
    return None if datatype.term == iri(RDF_LANG_STRING) else literal(text, datatype.term[1:-1])


def _tagged(text: Value, tag: Value) -> Value | None:
    if isinstance(text, str) and isinstance(tag, str) and _LANGUAGE_TAG.fullmatch(tag):
        return Tagged(text, tag.lower())
    return None


def _uuid(digest: bytes) -> str:
    return str(uuid.UUID(bytes=digest, version=4))


VALUES_TO_VALUE: dict[str, Callable[..., Value | None]] = {
    "+": _add,
    "-": _subtract,
    "*": _on_numbers(numeric.multiply),
    "/": _on_numbers(numeric.divide),
    "NEG": _negate,
    "POS": lambda value: value if type(value) in RANKS or isinstance(value, Duration) else None,
    "ABS": lambda value: numeric.absolute(value) if type(value) in RANKS else None,
    "ISNUMERIC": lambda value: type(value) in RANKS,
    "STRLANG": _tagged,
    "YEAR": _field("year", "date", "gYearMonth", "gYear"),
    "MONTH": _field("month", "date", "gYearMonth"),
    "DAY": _field("day", "date"),
    "HOURS": _field("hour", "time"),
    "MINUTES": _field("minute", "time"),
    "TIMEZONE": _timezone,
    "TZ": lambda value: temporal.format_zone(value.zone) if isinstance(value, Moment) else None,
    **STRING_FUNCTIONS,
    **CASTS,
}

VALUES_TO_TERM: dict[str, Callable[..., Term | None]] = {
    "CEIL": _rounding(math.ceil),
    "FLOOR": _rounding(math.floor),
    "ROUND": _rounding(numeric.round_half_up),
    "SECONDS": _field("second", "time", spell=_bare),
    "IRI": _iri,
    "STRDT": _typed,
    **DERIVED_INTEGER_CASTS,
}

TERMS_TO_VALUE: dict[str, Callable[..., Value | None]] = {
    "STR": lexical_form,
    "LANG": lambda term: (split_literal(term)[2] or "").partition("--")[0] if is_literal(term) else None,
    "DATATYPE": lambda term: Resource(iri(split_literal(term)[1])) if is_literal(term) else None,
    "ISIRI": is_iri,
    "ISBLANK": lambda term: term[0] == "_",
    "ISLITERAL": is_literal,
    "SAMETERM": lambda left, right: left == right,
}

DIGEST_TO_TERM: dict[str, Callable[[bytes], Term | None]] = {
    "RAND": lambda digest: term_of((int.from_bytes(digest[:8]) >> 11) / 2**53),
    "UUID": lambda digest: iri(f"urn:uuid:{_uuid(digest)}"),
    "STRUUID": lambda digest: literal(_uuid(digest)),
    "BNODE": lambda digest: blank(f"n{digest.hex()}"),
}
