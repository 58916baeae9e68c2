"""Spellings, edge cases and limits, with the expected values taken from the specifications."""

import itertools
import re

import pytest

from sparqlwatch.model.functions import FUNCTIONS
from sparqlwatch.model.nodes import Call, Column, Constant
from sparqlwatch.model.terms import TRUE, literal
from sparqlwatch.operators.expressions import ExpressionLimitError, compile_expression, limits, order_key
from sparqlwatch.operators.expressions.temporal import moment_at
from tests.operators.expressions.build import evaluate, term
from tests.operators.expressions.test_oracle import POOL

CASES = r"""
+ 1.0^decimal 2^integer -> 3.0^decimal
+ 01^short 2^unsignedByte -> 3^integer
+ 300^byte 1^integer -> error
+ 0.1^double 0.2^double -> 3.0000000000000004E-1^double
+ 0.1^float 0.2^float -> 3.0E-1^float
+ 16777216^float 1^integer -> 1.6777216E7^float
+ 1_0^integer 1^integer -> error
+ inf^double 1^integer -> error
* 3e38^float 10^integer -> INF^float
* 123456789012345678901234567890.5^decimal 2^integer -> 246913578024691357802469135781.0^decimal
/ 1^integer 3^integer -> 0.333333333333333333^decimal
/ 0^integer 2.5^decimal -> 0.0^decimal
/ 1^integer 0^integer -> error
/ -1^double 0^integer -> -INF^double
/ 0^double 0^integer -> NaN^double
NEG 0.0^decimal -> 0.0^decimal
NEG 0^double -> -0.0E0^double
ROUND -2.5^decimal -> -2^decimal
ROUND 0.49999999999999994^double -> 0.0E0^double
CEIL -0.5^double -> -0.0E0^double
= 0.1^float 0.1^decimal -> true^boolean
= 0.1^float 0.1^double -> false^boolean
= 1^boolean true^boolean -> true^boolean
= _:a _:a -> true^boolean
= a^unknown b^unknown -> error
= 2006-08-23^date 2006-08-23Z^date -> error
= 2006-08-23T00:00:00^dateTime 2006-08-23T00:00:00Z^dateTime -> true^boolean
= 1999-12-31T24:00:00^dateTime 2000-01-01T00:00:00^dateTime -> true^boolean
<= <a:b> <a:b> -> error
< false^boolean true^boolean -> true^boolean
<= NaN^double NaN^double -> false^boolean
< -0001-12-31^date 12000-01-01^date -> true^boolean
< P1M^duration P30D^duration -> error
< P1M^duration P32D^duration -> true^boolean
! a@en -> false^boolean
! x^integer -> true^boolean
NOT_IN <a:b> -> true^boolean
COALESCE 01^integer -> 01^integer
IF true^boolean +1.50^decimal a -> +1.50^decimal
STR 01^integer -> 01
STR _:a -> error
SAMETERM 01^integer 1^integer -> false^boolean
DATATYPE 1^short -> <http://www.w3.org/2001/XMLSchema#short>
STRDT 01 <http://www.w3.org/2001/XMLSchema#integer> -> 01^integer
STRLANG a X -> a@x
STRLANG a en_GB -> error
IRI ../c <http://a/b/d/e> -> <http://a/b/c>
IRI c http://a/b -> <http://a/c>
IRI c -> error
IRI http://a/>b -> error
SUBSTR 12345 1.5^decimal 2.6^decimal -> 234
SUBSTR 12345 0^integer 3^integer -> 12
SUBSTR 12345 -42^integer INF^double -> 12345
SUBSTR 😀ab@en 2^integer -> ab@en
REPLACE abracadabra a(.) a$1$1 -> abbraccaddabbra
REPLACE ab (a) $12\$ -> a2$b
REPLACE abc .*? x -> error
REPLACE abc b $ -> error
REPLACE a.c . $ q -> a$c
YEAR -0044-03-15^date -> -44^integer
YEAR 2021-02-29^date -> error
SECONDS 2020-01-01T00:00:01.50Z^dateTime -> 1.5^decimal
TIMEZONE 2020-01-01T00:00:00-00:30^dateTime -> -PT30M^dayTimeDuration
+ P1M^yearMonthDuration 2020-01-31^date -> 2020-02-29^date
- 2020-01-02T00:00:00^dateTime 2020-01-01T00:00:00.5+01:00^dateTime -> P1DT59M59.5S^dayTimeDuration
xsd:dayTimeDuration P1Y2D^duration -> P2D^dayTimeDuration
xsd:decimal +33.3300 -> 33.33^decimal
xsd:double -10.2E3 -> -1.02E4^double
xsd:integer -7.875^float -> -7^integer
xsd:int 12 -> 12^int
xsd:byte 128^integer -> error
xsd:string 1E0^double -> 1
xsd:string 1E7^double -> 1.0E7
xsd:string 0^boolean -> false
"""


@pytest.mark.parametrize("case", CASES.strip().splitlines())
def test_case(case):
    function, *arguments, _, expected = case.split()
    assert evaluate(function, *map(term, arguments)) == (None if expected == "error" else term(expected))


@pytest.mark.parametrize(
    ("text", "pattern", "flags", "expected"),
    [
        ("ABC", "^abc$", "i", "true"),
        ("abc\n", "c$", "", "false"),
        ("a\nb\nc", "^b$", "m", "true"),
        ("a\rc", "a.c", "", "false"),
        ("a\nc", "a.c", "s", "true"),
        ("a c#", " a [ ] c # ", "x", "true"),
        ("A+[", "a+[", "iq", "true"),
        ("e", "[a-z-[aeiou]]", "", "false"),
        ("f", "[a-z-[aeiou]]", "", "true"),
        ("&", "[a&&b]", "", "true"),
        ("-", r"^[\w-]$", "", "true"),
        ("a-b", "^a-[b]$", "", "true"),
        ("\u00a0", r"\s", "", "false"),
        ("a", r"[^\S]", "", "false"),
        ("é1", r"^\i\c$", "", "true"),
        ("éa", r"^\p{Ll}\p{IsBasicLatin}$", "", "true"),
        ("ss", "ß", "i", "false"),
        ("abab", r"^(?:x|(ab))\1$", "", "true"),
        ("ABC", "(?i)abc", "", "true"),
        ("a", "(", "", None),
        ("a", "a\\", "", None),
        ("a", "(?R)", "", None),
        ("a", "a{e<=1}", "", None),
        ("a", "a", "z", None),
    ],
)
def test_regex(text, pattern, flags, expected):
    assert evaluate("REGEX", *map(literal, (text, pattern, flags))) == (expected and term(f"{expected}^boolean"))


@pytest.mark.parametrize("pattern", ["((a{999}){999}){999}", "(" * 99 + ")" * 99, "a" * 30_000], ids=len)
def test_a_huge_pattern_is_refused(pattern):
    with pytest.raises(ExpressionLimitError, match="too large"):
        evaluate("REGEX", '"a"', literal(pattern))


@pytest.mark.parametrize(("length", "rows"), [(60, 1), (18, 100_000)], ids=["one value", "many values"])
def test_a_slow_pattern_is_given_up(monkeypatch, length, rows):
    monkeypatch.setattr(limits, "REGEX_SECONDS", 0.05)
    monkeypatch.setattr(limits, "REGEX_OVERRUN_SECONDS", 0.1)
    monkeypatch.setattr(limits, "REGEX_ALLOWANCE_SECONDS", 0.000_01)
    with pytest.raises(ExpressionLimitError, match="takes too long"):
        for _ in range(rows):
            evaluate("REGEX", literal("a" * length + "!"), literal("^(a|aa)+$"))


def test_strings_and_numbers_cannot_grow_without_bound():
    large = literal("a" * 6_000_000)
    with pytest.raises(ExpressionLimitError, match="CONCAT"):
        evaluate("CONCAT", large, large)
    with pytest.raises(ExpressionLimitError, match="REPLACE"):
        evaluate("REPLACE", literal("a" * 10_000), '"a"', large)
    for datatype in ("integer", "decimal"):
        huge = term(f"{'9' * 400}^{datatype}")
        assert evaluate("*", huge, huge) is None
        assert evaluate(">", huge, term("1e308^double")) == TRUE


def test_no_call_raises_on_extreme_terms():
    extremes = f"""{"9" * 600}^integer {"9" * 5000}^integer 0.{"0" * 900}1^decimal {"9" * 1100}^decimal 1e999^double
        5e-324^double -INF^float 999999999999-12-31T24:00:00-14:00^dateTime -P{"9" * 20}Y{"9" * 20}D^duration _:a
        0000-01-01^date 24:00:00^time NaN^float 0^integer \\ %"""
    for function, (least, most) in FUNCTIONS.items():
        arity = min(max(least, 2), most if most is not None else 2)
        call = compile_expression(Call(function, tuple(map(Column, range(arity)))))
        for row in itertools.product([*map(term, extremes.split())], repeat=arity):
            order_key(call((*row, moment_at(0))))


@pytest.mark.parametrize(
    ("function", "shape"),
    [
        ("RAND", r'"\d\.\d+E-\d+"\^\^<.*#double>'),
        ("UUID", r"<urn:uuid:[0-9a-f]{8}-[0-9a-f]{4}-4[0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}>"),
        ("STRUUID", r'"[0-9a-f-]{36}"'),
        ("BNODE", r"_:\w+"),
    ],
)
def test_salted_functions_depend_on_the_salt_and_their_columns_alone(function, shape):
    def value(salt, *row):
        return compile_expression(Call(function, (), salt, (0,)))(row)

    assert re.fullmatch(shape, value("s", "<a:1>", "<a:2>"))
    assert value("s", "<a:1>", "<a:2>") == value("s", "<a:1>", "<a:3>")
    assert len({value("s", "<a:1>"), value("t", "<a:1>"), value("s", "<a:2>"), value("s", None)}) == 4


def test_bnode_of_a_string_is_one_node_for_each_string_and_solution():
    def node(label, solution):
        return compile_expression(Call("BNODE", (Constant(label),), "s", (0,)))((solution,))

    assert node('"a"', "<a:1>") == node('"a"', "<a:1>")
    assert len({node('"a"', "<a:1>"), node('"b"', "<a:1>"), node('"a"', "<a:2>")}) == 3
    assert node("<a:1>", "<a:1>") is None


def test_order_is_total_and_agrees_with_less_than():
    terms = [*POOL, *map(term, ("_:a", "<http://a/b/c>", "01^integer", "1.0^decimal", "a\n", "a!"))]
    ordered = sorted(terms, key=order_key)
    assert ordered[:4] == [None, "_:a", "<http://a/b>", "<http://a/b/c>"]
    assert len(set(map(order_key, terms))) == len(terms)
    for earlier, later in itertools.combinations(ordered, 2):
        assert order_key(earlier) < order_key(later)
        assert evaluate("<", later, earlier) != TRUE
