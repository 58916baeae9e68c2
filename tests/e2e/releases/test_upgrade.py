"""Today's code goes on from the state folder of release fd4679d. The tests follow each other on one service."""

import json
import tarfile
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path
from types import SimpleNamespace

import pytest

from sparqlwatch.datasets.writing import START
from sparqlwatch.model.times import parse_instant
from sparqlwatch.service.fold import Result
from tests.e2e.releases import scenario
from tests.e2e.releases.record import send_orders
from tests.support.e2e import Reader
from tests.support.pipeline import fold
from tests.support.servers import Oxigraph
from tests.support.service import Service, eventually

pytestmark = pytest.mark.flink

RELEASE = Path(__file__).with_name("fd4679d")
SEEN = json.loads((RELEASE / "reader.json").read_text())


@pytest.fixture(scope="module")
def upgraded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(RELEASE / "state.tar.xz") as archive:
        archive.extractall(folder / "state", filter="data")
    (folder / "watch.toml").write_text(scenario.CONFIGURATION)
    with Oxigraph(scenario.SHOP_PORT) as shop, Oxigraph(scenario.DEPOT_PORT) as depot:
        endpoints = scenario.Endpoints(shop, depot)
        endpoints.update(scenario.BEFORE)
        endpoints.update(scenario.MEANWHILE)
        flags = "--parallelism", "2", "--config", folder / "watch.toml"
        with Service(folder / "state", *flags) as service, Reader(service.kafka) as reader:
            yield SimpleNamespace(service=service, client=service.client, endpoints=endpoints, reader=reader)


def news(upgraded, query):
    return upgraded.reader.events(query)[SEEN["events"][query] :]


def values(entries):
    return [[term["value"] for term in entry.row.values()] for entry in entries]


def test_every_query_is_still_registered(upgraded):
    assert [query.id for query in upgraded.client.list()] == sorted(SEEN["events"])


@pytest.mark.parametrize("query", scenario.POLLED)
def test_a_polled_query_reports_what_changed_meanwhile(upgraded, query):
    upgraded.reader.wait_for_rows(query, upgraded.endpoints.result(query))
    assert {event.kind for event in news(upgraded, query)} - {"status"} == {"change"}


def test_the_stale_query_is_live_again(upgraded):
    eventually(lambda: upgraded.client.get("stale").state == "live")
    statuses = eventually(lambda: [event for event in news(upgraded, "stale") if event.kind == "status"])
    assert [(event.state, event.source) for event in statuses] == [("live", scenario.DEPOT)]


def test_a_removed_row_has_the_provenance_that_the_release_gave_it(upgraded):
    snapshot, change = upgraded.reader.wait_for_rows("traced", upgraded.endpoints.result("traced"))
    [removed] = change.removed
    assert len(removed.provenance[0].tokens) == 2
    assert removed in snapshot.added


def test_positions_go_on_from_the_stored_order(upgraded):
    result = Result()
    for event in upgraded.reader.wait_for_rows("ordered", upgraded.endpoints.result("ordered")):
        result.apply(event)
    assert [row["price"]["value"] for row in result.rows] == ["999", "120", "110", "100"]


def test_a_reader_of_the_release_resumes_where_it_was(upgraded):
    with closing(HTTPConnection("127.0.0.1", upgraded.service.port, timeout=60)) as connection:
        connection.request("GET", "/queries/prices/events", headers={"Last-Event-ID": SEEN["last_event_id"]})
        event = next(json.loads(line[6:]) for line in connection.getresponse() if line.startswith(b"data: "))
    assert (event["seq"], event["kind"]) == (2, "change")


def test_a_new_query_shares_what_is_stored_and_the_hot_key_cools(upgraded):
    upgraded.client.add("new", scenario.PREFIX + scenario.POLLED["skewed"][0], every="200ms", bind="off")
    upgraded.reader.wait_for_rows("new", upgraded.endpoints.result("skewed"))
    upgraded.endpoints.update({scenario.SHOP: scenario.COOLING})
    for query in scenario.POLLED:
        upgraded.reader.wait_for_rows(query, upgraded.endpoints.result(query))
    upgraded.reader.wait_for_rows("new", upgraded.endpoints.result("skewed"))


def test_windows_go_on_from_mid_slide_and_held_rows_are_released(upgraded):
    for number in scenario.READINGS_AFTER:
        upgraded.client.publish(scenario.READINGS, scenario.reading(number))
    for query, last in {"flagged": 12_000, "counted": 11_001, "rooms": 12_000}.items():
        eventually(lambda q=query, end=START + last: parse_instant(upgraded.reader.events(q)[-1].window_end) == end)
        events = upgraded.reader.events(query)
        assert len(news(upgraded, query)) == 3
        for count, event in enumerate(events, 1):
            assert fold(events[:count]) == upgraded.endpoints.window(query, parse_instant(event.window_end))
    assert sorted(values(news(upgraded, "flagged")[0].added)) == [["a:r3", "3"], ["a:r4", "4"]]
    eventually(lambda: len(upgraded.reader.events("since")) >= 10)
    assert [values(event.added) for event in upgraded.reader.events("since")] == [[[str(n)]] for n in range(3, 13)]


def test_a_half_assembled_event_is_completed_and_a_repeated_one_is_known(upgraded):
    send_orders(upgraded.service, scenario.order(2, "item", "buyer"), scenario.order(1, "buyer"))
    for query in ("osma", "csma"):
        matches = eventually(lambda query=query: news(upgraded, query))
        assert [values(match.added) for match in matches] == [[["a:item1", "a:buyer1"]]]


def test_each_query_closes_with_no_gap_in_seq_and_no_new_snapshot(upgraded):
    assert upgraded.client.get("failed").state == "error"
    for query in SEEN["events"]:
        upgraded.client.remove(query)
    for query in SEEN["events"]:
        eventually(lambda query=query: upgraded.reader.events(query)[-1].kind == "closed")
        fold(upgraded.reader.events(query))
        assert "snapshot" not in [event.kind for event in news(upgraded, query)]
    assert [len(news(upgraded, query)) for query in scenario.UNCHANGING] == [1, 1]
