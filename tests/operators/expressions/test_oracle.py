"""Every function against pyoxigraph. Values are compared, since it spells computed numbers in its own way."""

import itertools
import random

import pyoxigraph
import pytest

from sparqlwatch.model.functions import FUNCTIONS, INTEGER_RANGES, SALTED
from sparqlwatch.model.nodes import Aggregate, Call, Column, Constant
from sparqlwatch.model.terms import XSD
from sparqlwatch.operators.expressions import accumulator, compile_condition, compile_expression
from sparqlwatch.operators.expressions.values import term_of, value_of
from tests.operators.expressions.build import name, term

SHORT = """0^integer 1^integer -3^integer 7^integer 2.5^decimal -2.5^decimal 0.1^decimal 1.5^double -0^double
    NaN^double INF^double 0.1^double 0.25^float -2.5^float true^boolean false^boolean abc b 1 true 1.5 en * é/x
    abc@en b@en b@fr <http://a/b> x^integer x^unknown 2020-02-29T23:30:01.5Z^dateTime
    2020-03-01T01:00:00+02:00^dateTime 1999-01-31T00:00:00^dateTime 2020-02-29^date 2020-03-31Z^date 12:00:00^time
    2020^gYear P1M^yearMonthDuration -P1DT12H^dayTimeDuration P1Y2D^duration 2020-02-29T10:00:00Z"""
POOL = [None, '""', *map(term, SHORT.split())]
UNKNOWN_TO_ORACLE = {f"<{XSD}{datatype}>" for datatype in INTEGER_RANGES if datatype != "integer"}


def departure(function, terms):
    """Why pyoxigraph is no judge of this call. `test_functions.py` has a case for each reason."""

    def has(*parts):
        return any(part in (argument or "") for argument in terms for part in parts)

    if function in ("!", "||", "&&", "IF") and has('"@', term("x^integer")):
        return "it gives no truth to tagged strings and ill-typed numbers (SPARQL 17.2.2)"
    if function in ("<", "<=", ">", ">=") and has("NaN", "#boolean"):
        return "it orders no booleans, and takes NaN for an error (SPARQL 17.3)"
    if function in ("<", "<=", ">", ">=") and terms[0] == terms[1] and has("<http://a/b>", '"x"^^'):
        return "it orders a term of any type with itself (SPARQL 17.3)"
    if function in ("IN", "NOT_IN") and len(terms) == 1:
        return "it evaluates the left side of an empty list (SPARQL 17.4.1.9)"
    if function == "+" and "uration" in (terms[0] or "") and has("#date", "#time"):
        return "it adds a duration only on the right (XPath B.2)"
    if function == "-" and has(term("1999-01-31T00:00:00^dateTime"), term("2020-02-29^date")) and has('Z"', "+02"):
        return "it has no implicit time zone"
    if function == "/" and terms[0] == term("0^integer") and has("#decimal"):
        return "it fails to divide zero by a fraction"
    if function == "SUBSTR" and any(argument not in POOL[3:4] + POOL[5:6] for argument in terms[1:]):
        return "it takes only positive integers (fn:substring)"
    if function == "STRLANG" and terms[1] == '"b"':
        return "it wants BCP 47, which is stricter than the grammar's LANGTAG"
    if function == "REPLACE" and terms[1] == '""':
        return "it accepts a pattern that matches the empty string (fn:replace)"
    if function.endswith("Duration>") and has("uration>"):
        return "it does not drop the other part of a duration (XPath 19.1.3)"
    return None


def sparql(expression):
    if isinstance(expression, Column):
        return f"?v{expression.index}"
    if isinstance(expression, Constant):
        return expression.term
    function, arguments = expression.function, [sparql(argument) for argument in expression.arguments]
    if function in ("NEG", "POS", "!"):
        return f"({ {'NEG': '-', 'POS': '+'}.get(function, '!') }({arguments[0]}))"
    if function in ("IN", "NOT_IN"):
        return f"({arguments[0]} {function.replace('_', ' ')} ({', '.join(arguments[1:])}))"
    if not any(map(str.isalpha, function)):
        return f"({f' {function} '.join(arguments)})"
    return f"{function}({', '.join(arguments)})"


def values(rows, width):
    body = " ".join(f"({index} {' '.join(cell or 'UNDEF' for cell in row)})" for index, row in enumerate(rows))
    return f"VALUES (?i {' '.join(f'?v{column}' for column in range(width))}) {{ {body} }}"


def canonical(found):
    return term_of(value_of(found and str(found)))


def assert_agrees(expression, rows):
    evaluate = compile_expression(expression)
    query = f"SELECT ({sparql(expression)} AS ?r) {{ {values(rows, len(rows[0]))} }} ORDER BY ?i"
    for row, (expected,) in zip(rows, pyoxigraph.Store().query(query), strict=True):
        assert canonical(evaluate(row)) == canonical(expected), (sparql(expression), row)


@pytest.mark.parametrize("function", sorted(FUNCTIONS.keys() - SALTED - UNKNOWN_TO_ORACLE - {"NOW"}))
def test_each_function_on_all_kinds_of_term(function):
    least, most = FUNCTIONS[function]
    generator = random.Random(function)
    for arity in range(max(least, 1), (1 if function == "IRI" else most or 2) + 1):
        if arity < 3:
            rows = list(itertools.product(POOL, repeat=arity))
        else:
            likely = POOL + 10 * [*map(term, ("abc", "b", "abc@en", "1^integer", "7^integer", "i"))]
            rows = [tuple(generator.choices(likely, k=arity)) for _ in range(1000)]
        rows = [row for row in rows if not departure(function, row)]
        if rows:
            assert_agrees(Call(function, tuple(map(Column, range(arity)))), rows)


LEAVES = {
    "n": "1^integer -3^integer 7^integer 2.5^decimal -0.5^decimal 1.5^double 0.25^float",
    "s": "abc b Ab 12 <http://a/b>",
    "b": "true^boolean false^boolean",
}
SIGNATURES = {
    "n": "+:nn -:nn NEG:n ABS:n CEIL:n FLOOR:n STRLEN:s IF:bnn COALESCE:nn xsd:integer:n xsd:double:n xsd:integer:s",
    "s": "CONCAT:ss UCASE:s LCASE:s STRBEFORE:ss STRAFTER:ss STR:s IF:bss COALESCE:ss MD5:s xsd:string:b",
    "b": "||:bb &&:bb !:b <:nn >=:nn =:nn !=:ns =:ss >:ss IN:nnn NOT_IN:sss CONTAINS:ss REGEX:ss ISIRI:s xsd:boolean:n",
}


def random_expression(generator, kind, depth):
    if not depth or generator.random() < 0.15:
        constant = Constant(term(generator.choice(LEAVES[kind].split())))
        return generator.choice([constant, Column("nsb".index(kind))])
    function, _, kinds = generator.choice(SIGNATURES[kind].split()).rpartition(":")
    return Call(name(function), tuple(random_expression(generator, each, depth - 1) for each in kinds))


@pytest.mark.parametrize("seed", range(4))
def test_random_nested_expressions(seed):
    generator = random.Random(seed)
    for _ in range(100):
        expression = random_expression(generator, generator.choice("nsb"), 3)
        rows = [tuple(term(generator.choice([None, *LEAVES[kind].split()])) for kind in "nsb") for _ in range(12)]
        assert_agrees(expression, rows)
        kept = pyoxigraph.Store().query(f"SELECT ?i {{ {values(rows, 3)} FILTER({sparql(expression)}) }}")
        keeps = compile_condition(expression)
        assert {int(index.value) for (index,) in kept} == {index for index, row in enumerate(rows) if keeps(row)}


@pytest.mark.parametrize("distinct", [False, True])
@pytest.mark.parametrize("function", ["COUNT", "SUM", "AVG", "MIN", "MAX"])
def test_aggregates_after_every_addition_and_removal(function, distinct):
    generator = random.Random(function)
    members = [*map(term, 4 * LEAVES["n"].split()), None, term("<http://a/b>"), term("INF^double")]
    running, rows = accumulator(Aggregate(function, Column(0), distinct))(), []
    for _ in range(300):
        if generator.random() < len(rows) / 8:
            running.update(rows.pop(generator.randrange(len(rows))), -1)
        else:
            rows.append((generator.choice(members),))
            running.update(rows[-1], 1)
        if rows:
            query = f"SELECT ({function}({'DISTINCT' * distinct} ?v0) AS ?r) {{ {values(rows, 1)} }}"
            ((expected,),) = pyoxigraph.Store().query(query)
            assert canonical(running.value()) == canonical(expected), rows
