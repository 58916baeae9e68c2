"""What the API takes and refuses. The commands topic is a list here; `test_api.py` has the real one."""

import pytest
from fastapi.testclient import TestClient

from sparqlwatch.model.settings import KafkaSettings, ServiceSettings, Settings
from sparqlwatch.service.access import Access
from sparqlwatch.service.api import Backend, create_app
from sparqlwatch.service.kafka.follower import Record
from sparqlwatch.service.kafka.link import Link
from sparqlwatch.service.kafka.registry import Registry
from sparqlwatch.service.registrar import Registrar
from sparqlwatch.service.schema import Health

DATA = [{"name": "a.ttl", "content": "<x:a> <x:p> 1 ."}]
BODY = {"query": "SELECT ?s { ?s ?p ?o }", "data": DATA}
STREAM = "SELECT * FROM STREAM <x:s> { ?s ?p ?o }"


class ListLink(Link):
    def __init__(self, settings):
        super().__init__(settings)
        self.records = []

    async def produce(self, topic, records, headers=None):
        for key, value in records:
            self.records.append(Record(topic, 0, len(self.records), key, value))
            self.registry.on_commands(self.records[-1:])
        return len(self.records) - 1


def api(token=None, kafka=None, **limits):
    settings = Settings(kafka=kafka or KafkaSettings(), service=ServiceSettings(**limits))
    link = ListLink(settings.kafka)
    registrar, health = Registrar(link, settings, 1), lambda: Health("ok", "k", "f")
    client = TestClient(create_app(Backend(settings, Access("127.0.0.1", token), link, None, registrar, health)))
    client.base_url, client.link = "http://127.0.0.1", link
    return client


def test_an_equal_definition_writes_nothing_and_another_replaces_it():
    http = api()
    assert [http.put("/queries/q", json=BODY).status_code for _ in range(2)] == [201, 200]
    assert len(http.link.records) == 1
    assert http.put("/queries/q", json={**BODY, "data": [{**DATA[0], "content": ""}]}).status_code == 200
    assert len(http.link.records) == 2
    assert [http.delete("/queries/q").status_code for _ in range(2)] == [204, 404]


def test_the_registry_is_rebuilt_from_the_topic_past_garbage(caplog):
    http = api()
    for name in "abc":
        http.put(f"/queries/{name}", json=BODY)
    http.delete("/queries/b")
    garbage = [Record("commands", 0, 0, b"", value) for value in (b"\xff", b'{"version": 2}', b"[" * 10**5, None)]
    rebuilt = Registry()
    rebuilt.on_commands([*garbage, *http.link.records])
    assert rebuilt.page("", 10) == http.link.registry.page("", 10)
    assert [query.id for query in rebuilt.page("", 10).queries] == ["a", "c"]
    assert caplog.text.count("skipped record") == 3
    assert [http.get(f"/queries?limit=1&after={after}").json()["next"] for after in ("", "a")] == ["a", None]
    assert [http.get(f"/queries?{only}").json()["total"] for only in ("contains=C", "state=pending", "state=live")] == [
        1,
        2,
        0,
    ]


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ([], "JSON object"),
        ({**BODY, "evry": "1s"}, "did you mean 'every'?"),
        ({**BODY, "every": 5}, "every: expected str"),
        ({**BODY, "every": "soon"}, "not a duration"),
        ({**BODY, "bloom": "yes"}, "use one of"),
        ({**BODY, "data": ["a.ttl"]}, "reads no files"),
        ({**BODY, "catalog": "void.ttl"}, "reads no files"),
        ({**BODY, "data": [{"name": "a.ttl", "content": "\n<"}]}, "a.ttl, line 2"),
        ({"query": STREAM, "stream": {"x:s": "events.nq"}}, "reads no files"),
        ({"query": STREAM, "stream": {"x:s": "kafka:sparqlwatch.commands"}}, "internal"),
        ({"query": "ASK { ?s ?p ?o }", "endpoint": "file:///a.ttl"}, "http"),
    ],
)
def test_mistakes(body, message):
    http = api()
    for response in (http.put("/queries/q", json=body), http.post("/explain", json=body)):
        assert response.status_code == 400
        assert message in response.json()["error"]
    assert not http.link.records


def test_a_query_cannot_name_a_file_of_the_server(tmp_path):
    (tmp_path / "a.nt").write_text("<x:a> <x:p> <x:secret> .\n")
    http = api()
    response = http.put("/queries/q", json={"query": f"SELECT * FROM <{(tmp_path / 'a.nt').as_uri()}> {{ ?s ?p ?o }}"})
    assert response.status_code == 400


def test_the_plan_of_a_registered_query_has_its_id():
    http = api()
    http.put("/queries/prices", json={"query": "ASK { ?s ?p ?o }", "endpoint": "http://127.0.0.1:9/sparql"})
    assert "prices" in http.get("/queries/prices/plan").json()["plan"]


def test_a_syntax_error_has_its_place():
    found = api().put("/queries/q", json={"query": "SELECT ?s\nWHERE { ?s ?p }"}).json()
    assert (found["line"], found["column"]) == (2, 15)


@pytest.mark.parametrize("content", [b"", b"{", b"\xff", b"[" * 10**5, b'{"query": "\\ud800"}'])
def test_bodies_that_are_not_json(content):
    assert api().put("/queries/q", content=content).status_code == 400


def test_each_query_of_a_batch_has_its_own_outcome():
    http = api(queries=2)
    batch = [{"id": "a", **BODY}, {"id": "../b", **BODY}, {"id": "c", "query": "?"}, *({"id": i, **BODY} for i in "de")]
    outcomes = http.post("/queries", json={"queries": batch}).json()["results"]
    assert [outcome["status"] for outcome in outcomes] == [201, 400, 400, 201, 409]
    assert http.put("/queries/a", json={**BODY, "provenance": True}).status_code == 200
    assert http.post("/queries", json={"queries": [batch[0]] * 2}).status_code == 400


def test_limits_of_size_and_rate():
    assert api(body_bytes=20).put("/queries/q", json=BODY).status_code == 413
    assert api(body_bytes=20).put("/queries/q", content=iter([b" " * 15] * 2)).status_code == 413
    assert "limit" in api().put("/queries/q", json={"query": "ASK {}" + " " * 250_000}).json()["error"]
    streams = [{"id": name, "query": STREAM.replace("x:s", f"x:{name}")} for name in "ab"]
    assert api(topics=1).post("/queries", json={"queries": streams}).status_code == 409
    http, batch = api(batch_size=50, registrations_per_second=1), [{"id": f"q{n}", "query": ""} for n in range(51)]
    statuses = [http.post("/queries", json={"queries": batch[:size]}).status_code for size in (51, 50, 50)]
    assert statuses == [413, 200, 429]


def test_the_token_guards_all_but_the_status():
    http = api("secret")
    assert http.get("/health").json() == {"status": "ok"}
    for target, methods in http.get("/openapi.json").json()["paths"].items():
        for method in methods if target != "/health" else ():
            assert http.request(method, target, headers={"Authorization": "Bearer wrong"}).status_code == 401, target
    http.headers["Authorization"] = "Bearer secret"
    assert http.get("/health").json()["kafka"] == "k"
    assert http.get("/queries").status_code == 200


def test_other_sites_are_refused():
    http = api()
    for headers in ({"Host": "other.example"}, {"Origin": "http://other.example"}):
        assert http.put("/queries/q", json=BODY, headers=headers).status_code == 403
        assert http.get("/", headers=headers).status_code == 403
    assert not http.link.records


def test_openapi_refers_only_to_what_it_defines():
    response = api().get("/openapi.json")
    names = {part.partition('"')[0] for part in response.text.split("#/components/schemas/")[1:]}
    assert {"Definition", "Event", "Problem"} <= names <= response.json()["components"]["schemas"].keys()


def test_a_malformed_event_publishes_nothing():
    http = api()
    response = http.post("/events?stream=x:s", content="<x:g> { <x:a> <x:p> 1 }\n<x:h> { <x:a> <x:p> }")
    assert (response.status_code, "line 2" in response.json()["error"]) == (400, True)
    assert http.post("/events?stream=x:s&topic=sparqlwatch.changes", content="<x:a> <x:p> 1 .").status_code == 400
    assert not http.link.records
