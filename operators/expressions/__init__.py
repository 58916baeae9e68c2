"""SPARQL expressions and aggregates over positional rows.

Enters: an expression or aggregate of a plan. Leaves: a Python function of a row, or an accumulator of rows.

Law: a value depends on the row alone, and an aggregate on the bag of rows alone. So a removal undoes its
addition, in any order and in any process.
"""

from sparqlwatch.operators.expressions.aggregates import Accumulator, accumulator
from sparqlwatch.operators.expressions.comparison import OrderKey, order_key
from sparqlwatch.operators.expressions.compiler import compile_condition, compile_expression
from sparqlwatch.operators.expressions.limits import ExpressionLimitError

__all__ = [
    "Accumulator",
    "ExpressionLimitError",
    "OrderKey",
    "accumulator",
    "compile_condition",
    "compile_expression",
    "order_key",
]
