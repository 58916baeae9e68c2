"""Answers that are not whole, and answers that are merely odd."""

import gzip
import json
import zlib
from contextlib import closing

import pytest

from sparqlwatch.connectors.sparql import SparqlClient, ask
from sparqlwatch.connectors.sparql import client as client_module
from sparqlwatch.model.inputs import Clause
from sparqlwatch.model.terms import XSD, split_literal
from sparqlwatch.operators.polling.client import BusyError, PollError
from tests.support.endpoints import fetch, polling, reply, results, select

GOOD = results("a", "b")
XML = (
    b'<sparql xmlns="http://www.w3.org/2005/sparql-results#"><head><variable name="o"/></head>'
    b'<results><result><binding name="o"><literal xml:lang="EN"> a </literal></binding></result></results></sparql>'
)
TRACE = b"\njava.lang.OutOfMemoryError\n\tat org.example.Engine.run"
ECHO = b"SPARQL-QUERY: queryStr=SELECT * {" + b" ?s ?p ?o ." * 5000 + b"}"
NOON = "Sun, 20 Dec 2026 12:00:{:02} GMT".format


def raw(*parts):
    def answer(request):
        request.socket.sendall(b"".join(parts))

    return answer


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (reply(GOOD, 206), "partial"),
        (reply(GOOD, X_SQL_State="S1TAT", X_SQL_Message="RC...: Returning incomplete results"), "partial: S1TAT RC"),
        (reply(GOOD, X_SPARQL_MaxRows="2"), "cut the answer at 2 rows"),
        (reply(GOOD, X_SPARQL_MaxRows="many"), "cut the answer"),
        (reply(GOOD + TRACE), "incomplete or malformed"),
        (reply(GOOD[:-4] + TRACE), "incomplete or malformed"),
        (reply(GOOD[:-4] + ECHO + TRACE), "malformed: OutOfMemoryError$"),
        (
            reply(ECHO + TRACE + b"\nCaused by: java.util.concurrent.TimeoutException: late", 500),
            "500: TimeoutException: late$",
        ),
        (reply(XML + TRACE), "incomplete or malformed"),
        (reply(XML[:-20]), "incomplete or malformed"),
        (reply(b'<!DOCTYPE sparql [<!ENTITY a "a">]>' + XML), "DOCTYPE"),
        (reply(b""), "incomplete or malformed"),
        (reply(b'{"error": "busy"}'), "no results"),
        (reply(b'{"head": {"vars": ["error"]}, "results": {"bindings": []}}'), "other variables"),
        (reply(b'{"x":' + b"[" * 100_000), "incomplete or malformed"),
        (reply(results({"type": "triple", "value": {}})), "incomplete or malformed"),
        (
            reply(b"<html><style>p {}</style><p>Down for &lt;work</p>", Content_Type="text/html"),
            "web page.*: Down for <w",
        ),
        (reply(b"<!DOCTYPE html><html><body>Log in</body></html>"), "web page"),
        (reply(b"no \x1b[2Jway", 500), r"HTTP 500: no \[2Jway"),
        (reply(status=304), "HTTP 304"),
        (reply(status=204), "HTTP 204"),
        (reply(gzip.compress(GOOD)[:-6], Content_Encoding="gzip"), "cut before"),
        (reply(zlib.compress(GOOD)[:-6], Content_Encoding="deflate"), "cut before"),
        (reply(b"", Content_Encoding="gzip"), "cut before"),
        (reply(gzip.compress(b"no way"), 500, Content_Encoding="gzip"), "HTTP 500: no way"),
        (reply(GOOD, Content_Encoding="gzip"), "cannot be decompressed"),
        (reply(GOOD, Content_Encoding="br"), "unknown Content-Encoding"),
        (reply(GOOD + b" " * 200_000), "larger than the limit of 150,000"),
        (reply(gzip.compress(GOOD + b" " * 5_000_000), Content_Encoding="gzip"), "larger than the limit"),
        (raw(b"HTTP/1.1 200 OK\r\nContent-Length: 999\r\n\r\n", GOOD), "cut before"),
        (raw(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n%x\r\n" % len(GOOD), GOOD, b"\r\n"), "cut before"),
        (raw(), "closed before an answer"),
        (raw(b"220 mail ready\r\n"), "not valid HTTP"),
        (reply(status=302, Location="/sparql"), "redirects too many times"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_a_whole_answer_is_refused(server, answer, cause):
    server.answer = answer
    with pytest.raises(PollError, match=cause):
        fetch(server.url, max_bytes=150_000)


@pytest.mark.parametrize("start", [b"HTTP/1.1 200 OK\r\n\r\n", b"HTTP/1.1 200 OK\r\nX-Slow:"], ids=["body", "header"])
def test_a_trickle_ends_at_the_timeout(server, start):
    def trickle(request):
        request.socket.sendall(start)
        while not server.ending.wait(0.01):
            request.socket.sendall(b" ")

    server.answer = trickle
    with pytest.raises(PollError, match="no complete answer within 150ms"):
        fetch(server.url, timeout="150ms")


@pytest.mark.parametrize(
    ("answer", "wait"),
    [
        (reply(status=429, Retry_After="120"), 120_000),
        (reply(status=503, Retry_After="0"), 0),
        (reply(status=503, Retry_After=NOON(30), Date=NOON(0)), 30_000),
        (reply(status=503, Retry_After=NOON(0), Date=NOON(30)), 0),
        (reply(status=429, Retry_After="999999999999"), 86_400_000),
        (reply(status=429, Retry_After="soon"), None),
        (reply(status=429), None),
    ],
)
def test_retry_after(server, answer, wait):
    server.answer = answer
    with pytest.raises(BusyError) as caught:
        fetch(server.url)
    assert caught.value.wait == wait


@pytest.mark.parametrize(
    ("answer", "terms"),
    [
        (reply(gzip.compress(GOOD[:9]) + gzip.compress(GOOD[9:]), Content_Encoding="gzip"), ['"a"', '"b"']),
        (reply(zlib.compress(GOOD), Content_Encoding="deflate"), ['"a"', '"b"']),
        (reply(b"\xef\xbb\xbf" + GOOD, Content_Type="text/plain"), ['"a"', '"b"']),
        (reply(GOOD.replace(b'"a"', b'"\xe9"'), Content_Type="application/json; charset=latin-1"), ['"é"', '"b"']),
        (reply(GOOD.replace(b'"a"', rb'"\U0001F600 \\U0001F600 \ud800"')), ['"😀 \\\\U0001F600 \ufffd"', '"b"']),
        (reply(GOOD.replace(b'"a"', b'"a\tb\n\x01"')), ['"a\\tb\\n\\u0001"', '"b"']),
        (reply(XML.replace(b" a ", b"\x01&#11;&#x1F;&#x20;&#65;")), ['"\\u0001\\u000B\\u001F A"@en']),
        (reply(XML, Content_Type="application/sparql-results+xml"), ['" a "@en']),
        (raw(b"HTTP/1.0 200 OK\r\n\r\n", GOOD), ['"a"', '"b"']),
        (reply(results({"type": "literal", "value": "01", "datatype": XSD + "int"})), [f'"01"^^<{XSD}int>']),
        (reply(results({"type": "literal", "value": "1", "datatype": XSD + "boolean"})), [f'"1"^^<{XSD}boolean>']),
        (reply(results({"type": "typed-literal", "value": "a", "datatype": XSD + "string"})), ['"a"']),
    ],
)
def test_odd_answers_are_read(server, answer, terms):
    server.answer = answer
    assert fetch(server.url) == [(term,) for term in terms]


@pytest.mark.parametrize("rows", [0, 1])
def test_ask_answered_with_a_row(server, rows):
    row = {"__ASK_RETVAL": {"type": "typed-literal", "datatype": XSD + "integer", "value": "1"}}
    server.answer = reply(json.dumps({"head": {"vars": list(row)}, "results": {"bindings": [row] * rows}}).encode())
    assert ask(server.url, "ASK {}", polling()) is bool(rows)


def test_a_graph_with_an_error_after_it_is_refused(server):
    server.answer = reply(b"<urn:a> <urn:b> <urn:c> ." + TRACE, Content_Type="application/n-triples")
    with pytest.raises(PollError, match="malformed"):
        fetch(server.url, Clause("c", None, "DESCRIBE <urn:a>", ("s", "p", "o"), "graph"))


def test_sloppy_terms_stay_single_terms(server):
    server.answer = reply(
        results(
            {"type": "uri", "value": "urn:a> ) } #"},
            {"type": "literal", "value": "a", "xml:lang": 'en_US") }'},
            {"type": "literal", "value": "a", "datatype": 'urn:"t>'},
        )
    )
    [(uri,), (tagged,), (typed,)] = fetch(server.url)
    assert (uri, tagged) == ("<urn:a%3E%20)%20%7D%20#>", '"a"@en-us')
    assert split_literal(typed) == ("a", "urn:%22t%3E", None)


def test_keys_that_are_not_terms_are_never_sent(server):
    keys = [("<urn:a> ) } #>",), ('"a"@en) }',), ("_:b",), ("<urn:b>",)]
    fetch(server.url, select(bound="o"), keys)
    assert [request.query for request in server.requests] == ["SELECT ?o WHERE { VALUES (?o) { (<urn:b>) }  ?s ?p ?o }"]
    assert fetch(server.url, select(bound="o"), keys[:3]) == []
    assert len(server.requests) == 1


def test_blank_nodes_of_different_blocks_are_different(server):
    server.answer = reply(results({"type": "bnode", "value": "b0"}))
    rows = fetch(server.url, select(variables="s o", bound="s"), [("<urn:a>",), ("<urn:b>",)], block_size=1)
    assert len(set(rows)) == 2


def test_the_size_limit_holds_for_all_blocks_together(server):
    with pytest.raises(PollError, match="larger than the limit"):
        fetch(server.url, select(bound="o"), [(f'"{key}"',) for key in range(9)], block_size=1, max_bytes=300)


def test_the_same_body_is_not_parsed_again(server, monkeypatch):
    with closing(SparqlClient(server.url, polling())) as client:
        _, version = client.fetch(select(), [])
        monkeypatch.delattr(client_module, "parse")
        assert client.fetch(select(), [], version) == (None, version)
    assert server.requests[0].socket is server.requests[1].socket


def test_a_kept_connection_that_the_server_closed_is_replaced(server):
    server.answer = raw(b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n" % len(GOOD), GOOD)
    with closing(SparqlClient(server.url, polling())) as client:
        assert [len(client.fetch(select(), [])[0]) for _ in range(3)] == [2, 2, 2]


@pytest.mark.parametrize(
    ("given", "sent"),
    [
        ({"ETag": '"v1"'}, {"If-None-Match": '"v1"'}),
        ({"Last_Modified": NOON(0), "Date": NOON(30)}, {"If-Modified-Since": NOON(0)}),
        ({"Last_Modified": NOON(30), "Date": NOON(30)}, {}),
    ],
)
def test_validators(server, given, sent):
    def conditions(request):
        return {name: value for name, value in request.headers.items() if name.startswith("If-")}

    server.answer = lambda request: reply(status=304) if conditions(request) else reply(GOOD, **given)
    with closing(SparqlClient(server.url, polling())) as client:
        _, version = client.fetch(select(), [])
        assert client.fetch(select(), [], version) == (None, version)
    assert conditions(server.requests[1]) == sent
