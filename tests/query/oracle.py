"""Answers from pyoxigraph, in forms that can be compared."""

from collections import Counter

import pyoxigraph as ox


def rows(store, text, names=None, **options):
    """The solutions in order, as tuples of terms over `names`."""
    solutions = store.query(text, **options)
    names = [variable.value for variable in solutions.variables] if names is None else names
    return [tuple(None if solution[name] is None else str(solution[name]) for name in names) for solution in solutions]


def bag(store, text, names=None, **options):
    return Counter(rows(store, text, names, **options))


def graph(store, text, **options):
    triples = ox.Dataset(ox.Quad(*triple) for triple in store.query(text, **options))
    triples.canonicalize(ox.CanonicalizationAlgorithm.UNSTABLE)
    return set(triples)


def store_of(trig):
    store = ox.Store()
    store.load("PREFIX : <http://e/>" + trig, format=ox.RdfFormat.TRIG)
    return store
