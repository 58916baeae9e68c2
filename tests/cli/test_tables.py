from sparqlwatch.cli.tables import event_table, result_table
from sparqlwatch.model import terms
from sparqlwatch.model.events import Entry, Event, Monomial, Token


def row(**values):
    return {name: terms.to_json(term) for name, term in values.items()}


def event(kind, removed=(), added=(), variables=("who", "n"), **fields):
    return Event(
        version=1,
        query="q",
        seq=7,
        kind=kind,
        time="T",
        vars=variables,
        last=True,
        removed=removed,
        added=added,
        **fields,
    )


def test_a_change_in_parts_with_counts_and_provenance():
    one = terms.literal("01", terms.XSD + "integer")
    polynomial = [Monomial(1, (Token(source="x:a", time="t1"), Token(source="x:b", time="t2")))]
    parts = [
        event("change", removed=[Entry(row(who='"漢字"@ja', n=one), 2)]),
        event("change", added=[Entry(row(who="<x:me>"), 1, provenance=polynomial)]),
    ]
    assert event_table(parts, colour=False).splitlines() == [
        "q #7  T  change  -2 +1",
        "      who        n",
        '- 2×  "漢字"@ja  01',
        "+     <x:me>",
        "     from x:a@t1 ⊗ x:b@t2",
        "",
    ]


def test_ask_and_status():
    assert event_table([event("change", removed=[Entry({}, 1)], variables=[])], False) == "q #7  T  change  false\n"
    assert event_table([event("status", state="stale", source="x:a", message="down")], False).endswith(
        "stale: x:a: down\n"
    )


def test_data_cannot_drive_the_terminal():
    text = "\x1b[2J\x9b\r\n\u202e\x07"
    entry = Entry(
        row(who=terms.literal(text), n=f"<{text}>"), 1, provenance=[Monomial(1, (Token(source=text, time=""),))]
    )
    for shown in (
        event_table([event("snapshot", added=[entry])], False),
        event_table([event("status", state="stale", message=text)], False),
        result_table(["who", "n"], [entry], False),
    ):
        assert all(line.isprintable() for line in shown.split("\n"))
        assert "\\u009b\\r\\n\\u202e" in shown


def test_a_result_is_shown_in_its_order():
    entries = [Entry(row(x="<x:b>"), 1, [1]), Entry(row(x="<x:a>"), 2, [0, 2])]
    assert result_table(["x"], entries, False).split() == ["x", "<x:a>", "<x:b>", "<x:a>"]
