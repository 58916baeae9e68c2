"""Terms and calls in a short notation."""

from sparqlwatch.model.nodes import Call, Column, Constant
from sparqlwatch.model.terms import XSD, literal
from sparqlwatch.operators.expressions import compile_expression


def term(short):
    """`1^integer` is a typed literal, `a@en` a tagged one, `<a:b>` and `_:b` themselves, the rest a string."""
    if short is None or short.startswith(("<", "_:")):
        return short
    text, mark, datatype = short.rpartition("^")
    if mark and text and datatype.isalpha() and len(datatype) > 2:
        return literal(text, XSD + datatype)
    text, mark, language = short.rpartition("@")
    return literal(text, language=language) if mark else literal(short)


def name(function):
    return f"<{XSD}{function[4:]}>" if function.startswith("xsd:") else function


def evaluate(function, *terms):
    """The call's value, which must be the same whichever arguments are columns and whichever constants."""
    results = set()
    for constants in {0, 1, 2, 15}:
        arguments = tuple(
            Constant(value) if value and constants >> index & 1 else Column(index) for index, value in enumerate(terms)
        )
        results.add(compile_expression(Call(name(function), arguments))(terms))
    (result,) = results
    return result
