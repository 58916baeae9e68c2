"""Runs the LALR tables that lark computes from `sparql.lark`.

The loop calls the actions directly and builds no parse tree, so it needs no recursion and keeps no state
between queries. The tables are computed at the first use.
"""

from collections.abc import Iterable
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple, Protocol

from sparqlwatch.query.grammar.lexer import END, Token
from sparqlwatch.query.grammar.problem import UPDATES, Problem, quoted, update_refusal


class Translator(Protocol):
    """Has a method for each alias in the grammar."""

    offset: int
    """Where the text of the rule being translated starts."""


class _Reduce(NamedTuple):
    symbol: str
    size: int
    kept: tuple[int, ...]
    """The symbols that have a value, counted back from the top of the stack."""
    action: str | None


class _Tables(NamedTuple):
    moves: dict[int, dict[str, int | _Reduce]]
    """What a token does in a state: it is shifted into another state, or causes a reduction."""
    gotos: dict[int, dict[str, int]]
    start: int
    accept: int


@cache
def _tables() -> _Tables:
    from lark import Lark

    grammar = Lark(files(__package__).joinpath("sparql.lark").read_text("utf-8"), parser="lalr", lexer="basic")
    texts = {terminal.name: terminal.pattern.value for terminal in grammar.terminals}
    reductions = {}
    for rule in grammar.rules:
        size = len(rule.expansion)
        kept = tuple(
            index - size
            for index, symbol in enumerate(rule.expansion)
            if rule.options.keep_all_tokens or not getattr(symbol, "filter_out", False)
        )
        reductions[rule] = _Reduce(str(rule.origin.name), size, kept, rule.alias and str(rule.alias))
    computed: Any = grammar.parse_interactive("").parser_state.parse_conf
    symbols = {reduction.symbol for reduction in reductions.values()}
    tables = _Tables({}, {}, computed.start_state, computed.end_state)
    for state, row in computed.states.items():
        tables.gotos[state] = {str(name): move for name, (_, move) in row.items() if name in symbols}
        tables.moves[state] = {
            texts.get(name, str(name)): reductions.get(move, move)
            for name, (_, move) in row.items()
            if name not in symbols
        }
    return tables


def run(text: str, tokens: Iterable[Token], translator: Translator) -> Any:
    """The value of the grammar's start rule."""
    moves, gotos, state, accept = _tables()
    states, offsets = [state], [0]
    values: list[Any] = [None]
    for kind, token, start, end in tokens:
        while True:
            move = moves[state].get(kind)
            if move is None:
                raise Problem(_unexpected(kind, text[start:end], states), start)
            if isinstance(move, int):
                state = move
                states.append(state)
                values.append(token)
                offsets.append(start)
                break
            symbol, size, kept, action = move
            if action is None:
                value = values[kept[0]] if kept else None
            else:
                translator.offset = offsets[-size] if size else start
                value = getattr(translator, action)(*[values[index] for index in kept])
            if size == 0:
                states.append(state)
                values.append(None)
                offsets.append(start)
            elif size > 1:
                del states[1 - size :], values[1 - size :], offsets[1 - size :]
            states[-1] = state = gotos[states[-2]][symbol]
            values[-1] = value
            if state == accept:
                return value
    raise AssertionError("the tokens have no end mark")


def _fits(kind: str, stack: list[int]) -> bool:
    """LALR merges states, so a token that causes a reduction may still be refused after it."""
    moves, gotos, _, accept = _tables()
    stack = stack.copy()
    while isinstance(move := moves[stack[-1]].get(kind), _Reduce):
        del stack[len(stack) - move.size :]
        stack.append(gotos[stack[-1]][move.symbol])
        if stack[-1] == accept:
            return True
    return move is not None


_IRIS = {"IRIREF", "PREFIXED", "PREFIX_NAME"}
_LITERALS = {"STRING", "INTEGER", "NUMBER", "SIGNED", "BOOLEAN"}
_CALLS = _IRIS | {"FUNCTION", "AGGREGATE", "EXISTS", "NOT"}
_PHRASES: list[tuple[str, set[str]]] = [
    ("an expression", _CALLS | _LITERALS | {"VARIABLE", "(", "!", "+", "-"}),
    ("a function call", _CALLS),
    ("an operator", {"||", "&&", "=", "!=", "<", ">", "<=", ">=", "IN", "NOT", "+", "-", "*", "/", "SIGNED"}),
    ("'+' or '-'", {"+", "-", "SIGNED"}),
    ("a variable or an RDF term", _IRIS | _LITERALS | {"VARIABLE", "BLANK", "[", "("}),
    ("a predicate", _IRIS | {"VARIABLE", "a", "^", "!", "("}),
    ("a path operator", {"/", "|", "?", "*", "+"}),
    ("a variable", {"VARIABLE"}),
    ("an IRI", _IRIS),
    ("an IRI in <angle brackets>", {"IRIREF"}),
    ("a prefix such as ex:", {"PREFIX_NAME"}),
    ("a literal", _LITERALS),
    ("a string", {"STRING"}),
    ("a whole number", {"INTEGER"}),
    ("a language tag", {"LANGUAGE"}),
    ("a name", {"NAME"}),
    ("a name such as %result", {"SET_NAME"}),
    ("a window such as [RANGE PT10S STEP PT1S]", {"WINDOW_SIZE"}),
    (
        "a keyword such as FILTER or OPTIONAL",
        {"FILTER", "OPTIONAL", "MINUS", "GRAPH", "WINDOW", "SERVICE", "BIND", "VALUES"},
    ),
    ("the end of the query", {END}),
]
_VENDORS_KEYWORDS = {"DEFINE", "INCLUDE", "OPTION", "WITH"}
"""They are accepted, but never suggested."""


def _unexpected(kind: str, piece: str, states: list[int]) -> str:
    expected = {other for other in _tables().moves[states[-1]] if _fits(other, states)} - _VENDORS_KEYWORDS
    if (kind in UPDATES or kind == "WITH") and "ASK" in expected:
        return update_refusal(kind)
    hint = ". An IRI ends with '>' and holds no space or quote" if kind == "<" and "IRIREF" in expected else ""
    phrases = []
    for phrase, kinds in _PHRASES:
        if kinds <= expected:
            phrases.append(phrase)
            expected -= kinds
    words = sorted(other if other.isupper() else f"'{other}'" for other in expected) + phrases
    choice = f"{', '.join(words[:-1])} or {words[-1]}" if len(words) > 1 else "".join(words)
    return f"expected {choice}, but {'the query ends' if kind == END else 'found ' + quoted(piece)}{hint}"
