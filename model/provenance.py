"""Provenance polynomials, carried in ordinary columns of a row.

Each input of a plan with provenance has one more column, which holds a token. Joins and projections keep
these columns, so a row with weight w and tokens a and b is the monomial w·(a ⊗ b), and the rows that agree
on their visible columns form a sum. Operators that merge rows fold that sum into one column.
"""

import msgspec

from sparqlwatch.model.events import Token
from sparqlwatch.model.times import format_instant


def token(source: str, time: int, graph: str | None = None) -> str:
    """The column value for one fact. `source` and `graph` are plain IRIs, with no angle brackets."""
    return msgspec.json.encode(Token(source=source, graph=graph, time=format_instant(time))).decode()
