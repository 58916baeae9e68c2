"""The page's own fold: judged by pyoxigraph, and fed faults and sizes that a service gives only now and then."""

import json
import random

import msgspec
import pyoxigraph
import pytest
from playwright.sync_api import expect

from sparqlwatch.model.options import Options
from sparqlwatch.model.terms import to_json
from tests.service.web.looking import expect_rows, hold_marks, press, rows
from tests.support.pipeline import Pipeline

ENDPOINT = "http://a.example/sparql"
QUERIES = [
    "SELECT ?s ?n { ?s ?p ?n }",
    "SELECT ?n { ?s ?p ?n }",
    "SELECT ?s ?n { ?s ?p ?n } ORDER BY DESC(?n) ?s",
    "SELECT ?p { ?s ?p ?n } ORDER BY ?n ?s ?p",
    "SELECT ?s (SUM(?n) AS ?sum) { ?s ?p ?n } GROUP BY ?s ORDER BY ?sum ?s LIMIT 3",
]
FOLD = """async (steps) => {
  const { Fold } = await import("./js/fold.js");
  const fold = new Fold();
  return JSON.parse(steps).map((events, step) => {
    for (const event of events) fold.apply(event, step);
    fold.expire(step - 2);
    const present = fold.lines.filter((line) => line.mark !== "removed");
    return [fold.size, present.flatMap((line) => Array(line.count).fill(line.cells.map((term) => term.value)))];
  });
}"""


@pytest.mark.parametrize("provenance", [False, True])
def test_folding_gives_what_an_engine_returns(page, front, provenance):
    choose, store = random.Random(7), pyoxigraph.Store()
    steps, expected = ([[] for _ in QUERIES] for _ in range(2))
    with Pipeline(endpoints={ENDPOINT: store}) as job:
        for number, query in enumerate(QUERIES):
            job.add(f"q{number}", query, Options(endpoint=ENDPOINT, provenance=provenance))
        for _ in range(40):
            for _ in range(choose.randrange(1, 9)):
                triple = f"<x:s{choose.randrange(5)}> <x:p{choose.randrange(2)}> {choose.randrange(4)}"
                store.update(f"{choose.choice(['INSERT', 'DELETE'])} DATA {{ {triple} }}")
            job.settle()
            for number, query in enumerate(QUERIES):
                steps[number].append(job.events(f"q{number}")[sum(map(len, steps[number])) :])
                expected[number].append([[term.value for term in row] for row in store.query(query)])
    page.goto(front().url)
    for query, events, results in zip(QUERIES, steps, expected, strict=True):
        order = list if "ORDER" in query else sorted
        folded = page.evaluate(FOLD, msgspec.json.encode(events).decode())
        assert [(size, order(found)) for size, found in folded] == [(len(result), order(result)) for result in results]


def message(kind, seq, removed=(), added=(), last=True):
    """A row is (name, value), and has its position third if it has one."""

    def entry(name, value, *positions):
        row = {"s": {"type": "uri", "value": f"x:{name}"}, "o": {"type": "literal", "value": str(value)}}
        return {"row": row, "count": 1, **({"positions": positions} if positions else {})}

    event = {"kind": kind, "seq": seq, "time": "2026-01-01T10:00:00Z", "vars": ["s", "o"], "last": last}
    event |= {"removed": [entry(*row) for row in removed], "added": [entry(*row) for row in added]}
    return f"data: {json.dumps(event)}\n" + (f"id: {seq}\n\n" if last else "\n")


@pytest.fixture
def connections(page, front):
    """A function that answers the page's next connection with some text, breaks it, and gives its Last-Event-ID."""
    http, waiting = front(), []
    http.put("/queries/q", json={"query": "SELECT ?s ?o { ?s ?p ?o }", "data": [{"name": "a.nt", "content": ""}]})
    page.route("**/events", lambda route: waiting.append(route))
    hold_marks(page)
    page.goto(f"{http.url}/#/queries/q")

    def answer(*messages):
        while not waiting:
            page.evaluate("new Promise(requestAnimationFrame)")
        route = waiting.pop(0)
        route.fulfill(content_type="text/event-stream", body="".join(messages))
        return route.request.headers.get("last-event-id")

    return answer


def test_an_unfinished_event_is_never_shown_and_a_wrong_one_brings_a_snapshot(page, connections):
    first_part = message("change", 2, removed=[("a", 1)], last=False)
    assert connections(message("snapshot", 1, added=[("a", 1), ("b", 2)]), first_part) is None
    assert connections(first_part, message("change", 3, added=[("a", 5)])[:40]) == "1"
    expect_rows(page, "x:a1", "x:b2")
    expect(page.locator(".heading .badge")).to_have_text("reconnecting")
    assert connections(first_part, message("change", 3, added=[("a", 5)])) == "1"
    expect_rows(page, "~x:a1 5", "x:b2")

    assert connections(message("change", 4, removed=[("b", 2), ("absent", 0)])) == "3"
    assert connections(message("snapshot", 9, added=[("c", 3), ("b", 2)])) is None
    expect_rows(page, "x:b2", "+x:c3")
    expect(rows(page, "removed")).to_have_text(["−x:a5"])


def test_removed_rows_do_not_crowd_out_the_result(page, connections):
    connections(message("snapshot", 1, added=[(number, "old") for number in range(300)]))
    expect(page.locator(".row-count")).to_have_text("300 rows")
    assert connections(message("snapshot", 2, added=[("a", "new")])) == "1"
    expect_rows(page, "+x:anew")
    expect(rows(page, "removed")).to_have_count(25)


def test_a_hundred_thousand_rows_are_paged_and_filtered(page, connections):
    connections(message("snapshot", 1, added=[(number, "v", number) for number in range(100_000)]))
    expect(page.locator(".row-count")).to_have_text("100,000 rows")
    expect(rows(page)).to_have_count(100)
    connections(message("change", 2, removed=[(0, "v", 0)], added=[(0, "w", 99_999)]))
    page.get_by_role("spinbutton", name="Page").fill("5000")
    page.keyboard.press("Enter")
    expect(rows(page).last).to_have_text("~100,000x:0v w")
    press(page, "Previous page")
    expect(rows(page).last).to_have_text("99,900x:99900v")
    page.get_by_label("Filter rows").fill("X:54321")
    expect_rows(page, "54,321x:54321v")
    expect(page.locator(".row-count")).to_have_text("1 of 100,000 rows")


def test_the_terms_of_rdf_12_are_shown_and_told_apart(page, front):
    written = ['"a"@ar--rtl', '"a"@ar--ltr', '<<( <x:s> <x:p> "1" )>>', '<<( <x:s> <x:p> "2" )>>']
    show = """async (values) => {
      const { Terms, termKey } = await import("./js/terms.js");
      return [new Set(values.map(termKey)).size, values.map((term) => new Terms("").whole(term).textContent)];
    }"""
    page.goto(front().url)
    shown = ["a@ar--rtl", "a@ar--ltr", "<<( x:s x:p 1 )>>", "<<( x:s x:p 2 )>>"]
    assert page.evaluate(show, [*map(to_json, written)]) == [4, shown]
