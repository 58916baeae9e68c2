"""RDF Patch, INSERT DATA and DELETE DATA, and Wikibase's events."""

import gzip
import json

import pytest

from sparqlwatch.model.changes import Abort, Begin, Commit, Delete, DeleteEntity, EndOfMessage, Insert, Part
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.stream_events import Rejected
from sparqlwatch.model.terms import XSD
from tests.support.feeds import read_changes

A, B, P, G = "<x:a>", "<x:b>", "<x:p>", "<x:g>"
END = EndOfMessage()
PATCH = """# a patch
H id <uuid:0686c69d> .
TX .
PA "rdf" "http://www.w3.org/1999/02/22-rdf-syntax-ns#" .
A <x:a> <x:p> "é. # no comment" .
A <x:a> <x:p> "01"^^<http://www.w3.org/2001/XMLSchema#integer> <x:g> .
D <_:n1> <x:p> _:n2 .  # a comment
TC .
TX . A <x:b> <x:p> 1.5 . TA .
"""
UPDATE = """PREFIX : <x:>
DELETE DATA { :a :p "}" ; :p 01 } ;
INSERT DATA {
  :a :p :b . GRAPH :g { :a :p "é" } . :b :p :a .
  graph <x:g> { :b :p :b . }
}
insert data { :b :p true }
"""


def wikibase(operation, **fields):
    data = {
        name: {"data": f"@prefix : <x:> . {value}", "mime_type": "text/turtle"}
        for name, value in fields.items()
        if name.startswith("rdf_")
    }
    return json.dumps({"entity_id": "Q1", "rev_id": 7, "operation": operation, **fields, **data}, ensure_ascii=False)


EVENTS = (
    wikibase("diff", rdf_added_data=':a :p "é" .', rdf_deleted_data=":a :p :b .") + "\n" + wikibase("delete") + "\n"
)


def test_rdf_patch():
    assert read_changes(PATCH) == [
        Begin(),
        Insert([(A, P, '"é. # no comment"', None), (A, P, f'"01"^^<{XSD}integer>', G)]),
        Delete([("_:n1", P, "_:n2", None)]),
        Commit(),
        Begin(),
        Insert([(B, P, f'"1.5"^^<{XSD}decimal>', None)]),
        Abort(),
        END,
    ]


def test_updates_keep_their_lexical_forms_and_are_one_transaction_for_each_request():
    assert read_changes(UPDATE)[:5] == [
        Delete([(A, P, '"}"', None), (A, P, f'"01"^^<{XSD}integer>', None)]),
        Insert([(A, P, B, None), (A, P, '"é"', G), (B, P, A, None), (B, P, B, G)]),
        END,
        Insert([(B, P, f'"true"^^<{XSD}boolean>', None)]),
        END,
    ]


def test_the_blank_nodes_of_each_request_are_new():
    first, _, second, *_ = read_changes("INSERT DATA { _:n <x:p> [] } INSERT DATA { _:n <x:p> [] }")
    assert len({term for edit in (first, second) for term in edit.quads[0][::2]}) == 4


def test_wikibase_events():
    reconcile = wikibase(
        "reconcile",
        sequence=0,
        sequence_length=2,
        rdf_linked_shared_data=":b :p :b .",
        rdf_unlinked_shared_data=":a :p :a .",
    )
    canary = json.dumps({"meta": {"domain": "canary"}, "entity_id": "Q0", "operation": "delete"})
    assert read_changes(f"{EVENTS}{canary}\n{reconcile}") == [
        *(Delete([(A, P, B, None)]), Insert([(A, P, '"é"', None)]), END),
        *(DeleteEntity("Q1"), END, END),
        *(Part("revision 7 of Q1", 0, 2), DeleteEntity("Q1"), Insert([(B, P, B, None)]), END),
    ]


@pytest.mark.parametrize(
    "layout",
    [
        lambda events: json.dumps(events, indent=1),
        json.dumps,
        lambda events: "\n".join(json.dumps(each, indent=2) for each in events),
    ],
)
def test_wikibase_events_in_any_layout(layout):
    assert read_changes(layout(list(map(json.loads, EVENTS.splitlines())))) == read_changes(EVENTS)


@pytest.mark.parametrize("text", [PATCH, UPDATE, EVENTS])
@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: gzip.compress(text.encode()),
        lambda text: f"\n\n{text.rstrip()}".encode(),
    ],
)
def test_files_as_people_save_them(text, save):
    assert read_changes(save(text)) == read_changes(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("TX .\nA <x:a> <x:p> .\nTC .", "line 2: "),
        ("TX .\nA <x:a> <x:p> <x:b>\nTC .", "line 2: the row does not end with a dot"),
        ("TX .\n<x:a> <x:p> <x:b> .", "line 2: a row starts with A, D"),
        ("A <x:a> <x:p> <<( <x:a> <x:p> <x:b> )>> .", "line 1: RDF 1.2 triple terms"),
        ("INSERT DATA { <x:a> <x:p> 1 } ;\nDELETE WHERE { ?s ?p ?o }", "line 2: only INSERT DATA and DELETE DATA"),
        ("DELETE { ?s ?p ?o } INSERT { ?s ?p 1 } WHERE { ?s ?p ?o }", "line 1: only INSERT DATA and DELETE DATA"),
        ("CLEAR ALL", "this is 'CLEAR ALL'"),
        ("INSERT DATA {\n<x:a> <x:p> 1 .\n<x:a> ?p 2 }", "line 3: "),
        ("INSERT DATA { <x:a> <x:p> 1", "line 1: "),
        ("DELETE DATA { _:a <x:p> 1 }", "DELETE DATA cannot have blank nodes"),
        (EVENTS + '{"entity_id": "Q1"', "line 3: malformed JSON"),
        ('{"entity_id": \n' + EVENTS, "line 1: malformed JSON"),
        ('{"title": "Q1"}', "not an rdf_change event"),
        (wikibase("diff", rdf_added_data=":a :p"), "in the event's RDF"),
        ("[" * 100_000, "malformed JSON"),
    ],
    ids=range(15),
)
def test_a_flaw_is_named_with_its_line(text, cause):
    [flaw] = [item for item in read_changes(text) if isinstance(item, Rejected)]
    assert cause in flaw.reason and flaw.record


@pytest.mark.parametrize(
    "text", ["\n@prefix : <x:> .\n:a :p :b .", "\nPREFIX : <x:>\n:a :p :b .", "\n<x:a> <x:p> <x:b> ."]
)
def test_plain_rdf_is_no_feed(text):
    with pytest.raises(UserError, match=r"feed, line 2: this is not RDF Patch.* --data or --stream"):
        read_changes(text)
