"""The operators, functions and aggregates that a plan may use, by the names of `nodes.Call`."""

from sparqlwatch.model.terms import XSD

INTEGER_RANGES: dict[str, tuple[float, float]] = {
    "integer": (-float("inf"), float("inf")),
    "nonPositiveInteger": (-float("inf"), 0),
    "negativeInteger": (-float("inf"), -1),
    "nonNegativeInteger": (0, float("inf")),
    "positiveInteger": (1, float("inf")),
    "long": (-(2**63), 2**63 - 1),
    "int": (-(2**31), 2**31 - 1),
    "short": (-(2**15), 2**15 - 1),
    "byte": (-(2**7), 2**7 - 1),
    "unsignedLong": (0, 2**64 - 1),
    "unsignedInt": (0, 2**32 - 1),
    "unsignedShort": (0, 2**16 - 1),
    "unsignedByte": (0, 2**8 - 1),
}
"""xsd:integer and the types derived from it, with their least and greatest values."""

CAST_TYPES = (
    *("string", "boolean", "decimal", "float", "double", *INTEGER_RANGES),
    *("dateTime", "date", "time", "gYear", "gYearMonth", "duration", "dayTimeDuration", "yearMonthDuration"),
)

_BY_ARITY: dict[tuple[int, int | None], str] = {
    (0, 0): "NOW RAND UUID STRUUID",
    (0, 1): "BNODE",
    (0, None): "COALESCE CONCAT",
    (1, 1): "! NEG POS BOUND STR LANG DATATYPE ISIRI ISBLANK ISLITERAL ISNUMERIC ABS CEIL FLOOR ROUND STRLEN UCASE"
    " LCASE ENCODE_FOR_URI YEAR MONTH DAY HOURS MINUTES SECONDS TIMEZONE TZ MD5 SHA1 SHA256 SHA384 SHA512",
    (1, 2): "IRI",
    (1, None): "IN NOT_IN",
    (2, 2): "= != < <= > >= + - * / SAMETERM LANGMATCHES STRDT STRLANG CONTAINS STRSTARTS STRENDS STRBEFORE STRAFTER",
    (2, 3): "SUBSTR REGEX",
    (2, None): "|| &&",
    (3, 3): "IF",
    (3, 4): "REPLACE",
}

FUNCTIONS: dict[str, tuple[int, int | None]] = {
    **{name: arity for arity, names in _BY_ARITY.items() for name in names.split()},
    **{f"<{XSD}{name}>": (1, 1) for name in CAST_TYPES},
}
"""The fewest and the most arguments of each function. None is no limit."""

SALTED = frozenset({"RAND", "UUID", "STRUUID", "BNODE"})
"""The functions whose value is a hash of `Call.salt` and the columns `Call.over`."""

AGGREGATES = frozenset({"COUNT", "SUM", "AVG", "MIN", "MAX", "SAMPLE", "GROUP_CONCAT"})
