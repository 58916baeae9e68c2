import csv
import io

import pyoxigraph
import pytest

from sparqlwatch.model import terms
from sparqlwatch.model.events import TRIPLE_VARIABLES, Entry, Event
from sparqlwatch.service import results

FORMULAS = ["=1+1", "+cmd", "-2+3", "@SUM(A1)", "\t=1", " =1", "\r=1"]
TERMS = [
    "<http://example.org/a>",
    "_:b1",
    terms.literal('say "hi",\n\ttwice'),
    terms.literal("ça", language="fr"),
    terms.literal("-01", terms.XSD + "integer"),
    *map(terms.literal, FORMULAS),
]
ROWS = [*({"x": terms.to_json(term)} for term in TERMS), {"y": terms.to_json(TERMS[0])}]


@pytest.mark.parametrize("format", ["json", "tsv"])
def test_another_parser_reads_the_same_terms(format):
    syntax = pyoxigraph.QueryResultsFormat.from_extension(format)
    parsed = pyoxigraph.parse_query_results(results.serialise(format, ["x", "y"], ROWS), syntax)
    assert [row["x"] and str(row["x"]) for row in parsed] == [*TERMS, None]
    for rows in ([], [{}]):
        assert bool(pyoxigraph.parse_query_results(results.serialise(format, [], rows, ask=True), syntax)) == bool(rows)


@pytest.mark.parametrize(("format", "delimiter"), [("csv", ","), ("tsv", "\t")])
def test_no_cell_is_a_formula(format, delimiter):
    text = results.serialise(format, ["x"], [{"x": terms.to_json(terms.literal(text))} for text in FORMULAS]).decode()
    _, *cells = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
    assert [cell[0] for [cell] in cells] == ["'" if format == "csv" else "\\"] * len(FORMULAS)


def test_csv_keeps_text_and_negative_numbers():
    found = list(csv.reader(io.StringIO(results.serialise("csv", ["x"], ROWS[:5]).decode(), newline="")))
    assert found == [["x"], ["http://example.org/a"], ["_:b1"], ['say "hi",\n\ttwice'], ["ça"], ["-01"]]


def test_copies_take_their_positions():
    assert results.solutions([Entry(ROWS[0], 2, [0, 2]), Entry(ROWS[1], 1, [1])]) == [ROWS[0], ROWS[1], ROWS[0]]


def test_a_patch_after_a_second_snapshot_is_the_difference():
    def patch(kind, removed, added):
        removed, added = (
            [Entry({name: terms.to_json(f"<x:{letter}>") for name in TRIPLE_VARIABLES}, 1) for letter in letters]
            for letters in (removed, added)
        )
        event = Event(version=1, query="q", seq=1, kind=kind, time="", vars=[], last=True, removed=removed, added=added)
        return [line[:7] for line in graph.apply([event]).decode().splitlines()]

    graph = results.Patch()
    assert patch("snapshot", "", "ab") == ["TX .", "A <x:a>", "A <x:b>", "TC ."]
    assert patch("change", "ab", "bc") == ["TX .", "D <x:a>", "A <x:c>", "TC ."]
    assert patch("change", "b", "b") == patch("status", "", "") == []
    assert patch("snapshot", "", "cd") == ["TX .", "D <x:b>", "A <x:d>", "TC ."]
