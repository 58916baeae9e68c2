"""Keys in an endpoint's URL, and the headers and parameters of its settings."""

import msgspec
import pytest

from sparqlwatch.jobs.prepare import prepare
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.options import Options
from sparqlwatch.model.reports import Channel
from sparqlwatch.model.secrets import mask
from sparqlwatch.model.settings import Settings
from sparqlwatch.operators.polling.client import PollError
from sparqlwatch.operators.runtime.state import Store
from tests.support.endpoints import Faulty, PollRig, fetch, polling, reply, results, select
from tests.support.watching import watching

SECRET = "s3cret/w0rd"
OWN = {"headers": {"X-Api-Key": "Key ${env:TEST_SECRET}", "X-Team": "a"}, "parameters": {"token": "${env:TEST_SECRET}"}}


@pytest.mark.parametrize("name", ["apikey", "api_key", "API-Key", "key", "access_token", "password", "X-Amz-Signature"])
def test_only_secret_parameters_are_masked(name):
    url = "<http://e/sparql?default-graph-uri=urn:g&%s=%s&author=ann&keyword=k> and more"
    assert mask(url % (name, "abc%2F")) == url % (name, "***")


def test_a_key_in_the_url_reaches_the_endpoint_and_no_reader(server):
    url, text = f"{server.url}?apikey=s3cret", "SELECT ?o { ?s ?p ?o } LIMIT 5"
    server.answer = reply(results("a").replace(b'"o"', b'"v2"'))
    with watching(text, endpoint=url, provenance=True) as watch:
        watch.job.until(lambda: watch.events)
        server.answer = lambda request: reply(f"the key {request.fields['apikey']} of {request.path}".encode(), 403)
        watch.job.until(lambda: watch.events[-1].state == "stale")
    [snapshot, stale] = watch.events
    assert snapshot.added[0].provenance[0].tokens[0].source == stale.source == f"{server.url}?apikey=***"
    assert server.requests[0].fields["apikey"] == ["s3cret"]
    prepared = prepare("q", text, Options(endpoint=url), Settings(), parallelism=1, local=True)
    assert {channel for channel, _, _ in watch.job.written} == {Channel.CHANGES, Channel.STATUS}
    assert "s3cret" not in f"{watch.job.written} {prepared.explain()} {prepared.warnings[0]}"


def test_a_report_that_the_release_left_under_the_whole_url_is_deleted(server):
    with PollRig(f"{server.url}?apikey=s3cret") as rig:
        rig.watch()
        Store(rig.backend).put("progress", select().id, [[]])
        rig.crash()
        rig.written.clear()
        rig.watch()
        assert rig.written[0][1:] == (f"endpoint/{rig.key}", None)
        assert rig.report.endpoint.endswith("apikey=***")


def test_a_masked_key_is_not_taken_for_the_key():
    with pytest.raises(UserError, match="write the key itself"):
        prepare("q", "ASK { ?s ?p ?o }", Options(endpoint="http://e/?key=***"), Settings(), parallelism=1, local=True)


def test_secrets_go_to_the_endpoints_origin_alone(server, monkeypatch):
    monkeypatch.setenv("TEST_SECRET", SECRET)
    with Faulty() as other:
        server.answer = lambda request: reply(status=307, Location=other.url if "moved" in request.path else "/moved")
        fetch(f"{server.url}?apikey=mine&graph=g", endpoints={server.url: OWN})
    for request in server.requests:
        assert (request.fields["token"], request.fields["apikey"]) == ([SECRET], ["mine"])
        assert (request.headers["X-Api-Key"], request.headers["X-Team"]) == (f"Key {SECRET}", "a")
    [request] = other.requests
    assert (len(server.requests), set(request.fields), request.headers["X-Api-Key"]) == (2, {"graph", "query"}, None)


def test_an_error_page_that_repeats_the_request_shows_no_secret(server, monkeypatch):
    monkeypatch.setenv("TEST_SECRET", SECRET)
    server.answer = lambda request: reply(f"{request.headers['X-Api-Key']} {request.path[-20:]}".encode(), 403)
    with pytest.raises(PollError, match=r"HTTP 403: Key \*\*\* .*=\*\*\*$"):
        fetch(server.url, endpoints={server.url: OWN})


@pytest.mark.parametrize(("value", "cause"), [(None, "TEST_SECRET, which is not set"), ("a\r\nb: c", "cannot hold")])
def test_a_secret_that_cannot_be_sent_is_named(server, monkeypatch, value, cause):
    if value:
        monkeypatch.setenv("TEST_SECRET", value)
    with pytest.raises(PollError, match=cause):
        fetch(server.url, endpoints={server.url: OWN})
    assert not server.requests


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"headers": {"Authorization": "Token abc"}}, "is a secret"),
        ({"parameters": {"apikey": "abc"}}, "is a secret"),
        ({"headers": {"Host": "e"}}, "cannot be set"),
        ({"parameters": {"update": "DROP ALL"}}, "cannot be set"),
    ],
)
def test_settings_hold_no_secret(table, cause):
    with pytest.raises(msgspec.ValidationError, match=cause):
        polling(endpoints={"http://e/": table})
