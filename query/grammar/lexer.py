"""Text to tokens. A token's kind is its name in the grammar, or its own text for keywords and punctuation."""

import re
from collections.abc import Callable, Iterator
from functools import cache
from typing import TypeAlias

from sparqlwatch.model.terms import FALSE, TRUE, XSD
from sparqlwatch.query.algebra import Variable
from sparqlwatch.query.grammar.iris import FORBIDDEN
from sparqlwatch.query.grammar.limits import MAX_NESTING
from sparqlwatch.query.grammar.problem import Problem, quoted

Token: TypeAlias = tuple[str, object, int, int]
"""The kind, the value, and the offsets of the start and the end."""

END = "$END"
AGGREGATES = frozenset({"COUNT", "SUM", "MIN", "MAX", "AVG", "SAMPLE", "GROUP_CONCAT"})
_ARITIES: dict[tuple[int, int | None], str] = {
    (0, 0): "RAND NOW UUID STRUUID",
    (0, 1): "BNODE",
    (0, None): "CONCAT COALESCE",
    (1, 1): "STR LANG DATATYPE BOUND IRI URI ABS CEIL FLOOR ROUND STRLEN UCASE LCASE ENCODE_FOR_URI YEAR MONTH DAY "
    "HOURS MINUTES SECONDS TIMEZONE TZ MD5 SHA1 SHA256 SHA384 SHA512 ISIRI ISURI ISBLANK ISLITERAL ISNUMERIC",
    (2, 2): "LANGMATCHES CONTAINS STRSTARTS STRENDS STRBEFORE STRAFTER STRLANG STRDT SAMETERM",
    (2, 3): "SUBSTR REGEX",
    (3, 3): "IF",
    (3, 4): "REPLACE",
}
BUILT_INS = {name: arity for arity, names in _ARITIES.items() for name in names.split()}
"""The least and the greatest number of arguments."""

# Names are cut by excluding ASCII, and then checked if they hold more: classes of Unicode ranges compile slowly.
_LETTER = r"[^\x00-@\[-`{-\x7f]"
_ALPHANUMERIC = r"[^\x00-/:-@\[-^`{-\x7f]"
_NAME = r"[^\x00-,./:-@\[-^`{-\x7f]"
_LOCAL_ESCAPE = r"%[0-9A-Fa-f]{2}|\\[_~.\-!$&'()*+,;=/?#@%]"
_LOCAL = rf"(?:{_ALPHANUMERIC}|:|{_LOCAL_ESCAPE})(?:\.*+(?:{_NAME}++|:|{_LOCAL_ESCAPE}))*+"
_CODEPOINT = r"\\u[0-9A-Fa-f]{4}|\\U[0-9A-Fa-f]{8}"
_IRI = rf'<(?:[^<>"{{}}|^`\\\x00-\x20]++|{_CODEPOINT})*+>'
_STRING = "|".join(
    rf"{q * 3}(?:{q}{{0,2}}(?:[^{q}\\]++|\\[\s\S]))*+{q * 3}|{q}(?!{q * 2})(?:[^{q}\\\n\r]++|\\.)*+{q}" for q in "\"'"
)
_COMMENT = r"#[^\n\r]*+"
_SPACE = rf"(?:[ \t\r\n]++|{_COMMENT})"
_TOKEN = re.compile(
    rf"{_SPACE}*+(?:"
    rf"(?P<VARIABLE>[?$]{_ALPHANUMERIC}++)"
    rf"|(?P<IRIREF>{_IRI})"
    rf"|(?P<PREFIXED>(?:{_LETTER}(?:\.*+{_NAME}++)*+)?:(?:{_LOCAL})?)"
    r"|(?P<word>[A-Za-z][A-Za-z0-9_]*+)"
    rf"|(?P<WINDOW_SIZE>\[{_SPACE}*+(?:(?i:NOW|ALL){_SPACE}*+"
    rf"|(?i:RANGE|TRIPLES|EVENTS|ELEMENTS|ITEM){_SPACE}(?:[^\[\]#]++|{_COMMENT})*+)\])"
    r"|(?P<open>[{(\[])|(?P<close>[})\]])"
    r"|(?P<number>[+-]?(?:(?:[0-9]++\.?[0-9]*+|\.[0-9]++)[eE][+-]?[0-9]++|[0-9]*+\.[0-9]++|[0-9]++))"
    r"|(?P<mark>\|\||&&|[!<>]=|\^\^|[.,;*/+\-!=<>|^?])"
    rf"|(?P<STRING>{_STRING})"
    r"|(?P<LANGUAGE>@[A-Za-z]++(?:-[A-Za-z0-9]++)*+)"
    rf"|(?P<BLANK>_:{_ALPHANUMERIC}(?:\.*+{_NAME}++)*+)"
    rf"|(?P<SET_NAME>%{_ALPHANUMERIC}++)"
    r"|(?P<end>\Z)|(?P<other>[\s\S]))"
)
_ESCAPE = re.compile(rf"{_CODEPOINT}|\\[\s\S]")
_ESCAPED = {"t": "\t", "b": "\b", "n": "\n", "r": "\r", "f": "\f", '"': '"', "'": "'", "\\": "\\"}
_OUTER_CODEPOINT = re.compile(rf"{_STRING}|{_IRI}|{_COMMENT}|(?P<escape>{_CODEPOINT})|\\.|(?P<unclosed>[\"'][\s\S]*)")
_QUERY_NAME = re.compile(r"[A-Za-z0-9_.-]+")


@cache
def _not_in_names() -> re.Pattern[str]:
    return re.compile(
        "[\x80-\xb6\xb8-\xbf\xd7\xf7\u037e\u2000-\u200b\u200e-\u203e\u2041-\u206f\u2190-\u2bff\u2ff0-\u3000"
        "\ud800-\uf8ff\ufdd0-\ufdef\ufffe\uffff\U000f0000-\U0010ffff]"
    )


def _character(escape: str, offset: int) -> str:
    if len(escape) == 2:
        if escape[1] not in _ESCAPED:
            raise Problem(
                f"a backslash before {quoted(escape[1])} is not an escape: write \\\\ for a backslash", offset
            )
        return _ESCAPED[escape[1]]
    code = int(escape[2:], 16)
    if code > 0x10FFFF or 0xD800 <= code <= 0xDFFF:
        raise Problem(f"{escape} is not a Unicode character", offset)
    return chr(code)


def _unescape(text: str, offset: int) -> str:
    return _ESCAPE.sub(lambda match: _character(match[0], offset + match.start()), text) if "\\" in text else text


def expand_codepoints(text: str) -> tuple[str, Callable[[int], int]]:
    """Replace the codepoint escapes outside strings and IRIs. Also gives the map from new offsets to old ones."""
    shifts: list[tuple[int, int]] = []

    def expand(match: re.Match[str]) -> str:
        if match["escape"] is None:
            return match[0]
        shifts.append((match.start(), len(match[0]) - 1))
        return _character(match[0], match.start())

    def original(offset: int) -> int:
        for start, removed in shifts:
            offset += removed if start < offset else 0
        return offset

    return _OUTER_CODEPOINT.sub(expand, text) if "\\u" in text or "\\U" in text else text, original


def _word(word: str) -> tuple[str, object]:
    upper = word.upper()
    if upper in BUILT_INS:
        return "FUNCTION", upper
    if upper in AGGREGATES:
        return "AGGREGATE", upper
    if upper in ("TRUE", "FALSE"):
        return "BOOLEAN", TRUE if upper == "TRUE" else FALSE
    if word == "a":
        return "a", word
    # A word in lower case is no kind of the grammar, so the words "integer" or "string" cannot pass for tokens.
    return upper if upper not in _VALUED else "word", upper


_VALUED = frozenset(
    {"VARIABLE", "IRIREF", "PREFIXED", "PREFIX_NAME", "BLANK", "STRING", "LANGUAGE", "INTEGER", "NUMBER", "SIGNED"}
    | {"BOOLEAN", "FUNCTION", "AGGREGATE", "WINDOW_SIZE", "NAME", "SET_NAME"}
)


def _number(text: str) -> tuple[str, object]:
    if text.isdigit():
        return "INTEGER", text
    datatype = "double" if "e" in text.lower() else "decimal" if "." in text else "integer"
    return "SIGNED" if text[0] in "+-" else "NUMBER", f'"{text}"^^<{XSD}{datatype}>'


def pieces(text: str) -> Iterator[tuple[str, int, int]]:
    """The tokens of any text, unchecked: the name of a group of `_TOKEN`, and the offsets of the start and the end."""
    for match in _TOKEN.finditer(text):
        if (kind := match.lastgroup or "") != "end":
            yield kind, *match.span(kind)


def tokens(text: str, resolve: Callable[[str], str]) -> Iterator[Token]:
    """`resolve` makes an IRI absolute. It is called as each token is asked for, so it sees the latest BASE."""
    match_at, plain = _TOKEN.match, text.isascii()
    end = nesting = 0
    last = before_last = ""
    around_options = MAX_NESTING
    """The nesting outside the brackets of an OPTION. Within them, any word is a name."""
    value: object
    while True:
        match = match_at(text, end)
        assert match is not None
        kind = match.lastgroup or ""
        start, end = match.span(kind)
        value = piece = text[start:end]
        if not plain and kind in ("VARIABLE", "PREFIXED", "BLANK") and (bad := _not_in_names().search(piece)):
            raise Problem(f"the character {quoted(bad[0])} cannot be part of a name", start + bad.start())
        if kind == "VARIABLE":
            value = Variable(piece[1:])
        elif kind == "mark":
            kind = piece
        elif kind == "PREFIXED":
            if piece.index(":") == len(piece) - 1:
                kind = "PREFIX_NAME"
        elif kind == "IRIREF":
            iri = _unescape(piece[1:-1], start + 1)
            if "\\" in piece and (bad := FORBIDDEN.search(iri)):
                raise Problem(f"an IRI cannot hold {quoted(bad[0])}", start)
            value = f"<{resolve(iri)}>"
        elif kind == "open":
            kind, nesting = piece, nesting + 1
            if nesting > MAX_NESTING:
                raise Problem(f"brackets are nested deeper than the limit of {MAX_NESTING}", start)
        elif kind == "close":
            kind, nesting = piece, nesting - 1
            around_options = around_options if nesting > around_options else MAX_NESTING
        elif before_last == "REGISTER" and (name := _QUERY_NAME.match(text, start)):
            kind, value, end = "NAME", name[0], name.end()
        elif kind == "word" and nesting > around_options:
            kind = "NAME"
        elif kind == "word":
            kind, value = _word(piece)
            around_options = nesting if kind == "OPTION" else around_options
        elif kind == "number":
            kind, value = _number(piece)
        elif kind == "STRING":
            quotes = 3 if piece[:3] in ('"""', "'''") else 1
            value = _unescape(piece[quotes:-quotes], start + quotes)
        elif kind == "BLANK":
            value = Variable(piece)
        elif kind == "end":
            yield END, None, start, end
            return
        elif kind == "other" and piece in "\"'":
            raise Problem("this string has no closing quote", start)
        yield kind, value, start, end
        before_last, last = last, kind
