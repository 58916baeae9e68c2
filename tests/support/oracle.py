"""pyoxigraph as the judge, giving rows in the form of `pipeline.fold`."""

import re
from collections import Counter


def answer(store, query):
    solutions = store.query(query)
    names = [variable.value for variable in solutions.variables]
    return Counter(
        frozenset((name, str(term)) for name, term in zip(names, solution, strict=True) if term is not None)
        for solution in solutions
    )


def over_graphs(query):
    """The same query for one store that holds each endpoint's data in a graph named like it."""
    return re.sub(r"\bSERVICE\b", "GRAPH", query)
