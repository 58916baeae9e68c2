"""Destinations and history, in the real service."""

import json

import feedparser
import httpx
import pytest

from sparqlwatch.model.times import format_instant, parse_instant
from sparqlwatch.service import ServiceError
from tests.service.api.test_api import PRICES, name, shop  # noqa: F401
from tests.support.endpoints import reply
from tests.support.service import eventually, sparqlwatch

pytestmark = pytest.mark.flink


def set_price(server, item, price):
    server.update(f"DELETE WHERE {{ <x:{item}> <x:price> ?any }}; INSERT DATA {{ <x:{item}> <x:price> {price} }}")


def prices(rows):
    return [int(row["price"]) for row in rows]


def test_a_dead_webhook_shows_holds_up_no_reader_and_gets_all_in_the_end(service, hook, name, shop):  # noqa: F811
    client, hook.answer = service.client, reply(b"away", 503)
    try:
        client.add(name, f"#+ to: hook\n#+ key: item\n#+ every: 100ms\n{PRICES}", endpoint=shop.url)
        client.result(name)
        set_price(shop, "a", 5)
        eventually(lambda: prices(client.result(name)) == [5, 2])
        [info] = eventually(lambda: [each for each in client.destinations() if each.state == "failing"])
        assert (info.name, info.queries, info.message) == ("hook", 1, "HTTP 503: away")
        assert 'sparqlwatch_destination_up{destination="hook"} 0.0' in httpx.get(f"{service.url}/metrics").text
    finally:
        hook.answer = reply(status=204)
    client.remove(name)

    def delivered():
        events = {request.headers["webhook-id"]: json.loads(request.body) for request in hook.requests}
        return [(event["kind"], event["key"]) for event in events.values() if event["query"] == name]

    eventually(lambda: delivered() == [(kind, ["item"]) for kind in ("snapshot", "change", "closed")])
    eventually(lambda: client.destinations()[0].state == "live")


def test_history_over_http_and_the_command_line(service, name, shop):  # noqa: F811
    client = service.client
    client.add(name, PRICES, endpoint=shop.url, every="100ms", key=["item"])
    client.result(name)
    for price in (3, 4):
        set_price(shop, "a", price)
        eventually(lambda price=price: prices(client.result(name)) == [price, 2])
    history = client.history(name)
    first, second, third = (event.time for event in history.events)
    assert (history.earliest, history.start) == (first, None)
    assert [prices(client.result(name, at=time)) for time in (first, second, third, "0s")] == [
        [2, 1],
        [3, 2],
        [4, 2],
        [4, 2],
    ]
    assert [client.history(name, until=second, limit=1).start.seq, len(client.history(name, second, 1).events)] == [
        1,
        1,
    ]
    with pytest.raises(ServiceError, match=f"goes back to {first}, and not to"):
        client.result(name, at=format_instant(parse_instant(first) - 1))

    updates = client.watch(name, since=second)
    set_price(shop, "a", 5)
    seen = [(update.kind, prices(update.added)) for update in (next(updates) for _ in range(3))]
    assert seen == [("snapshot", [3, 2]), ("change", [4]), ("change", [5])]
    updates.close()

    flags = ["--server", service.url, "--format"]
    assert sparqlwatch("result", name, "--at", second, *flags, "csv").stdout.split() == ["item,price", "x:a,3", "x:b,2"]
    assert "~  a: price 1 → 3\n" in sparqlwatch("tail", name, "--since", "1h", "--for", "1s", *flags, "table").stdout
    feed = feedparser.parse(httpx.get(f"{service.url}/queries/{name}/feed").content)
    assert [entry.title for entry in feed.entries] == ["a: price 4 → 5", "a: price 3 → 4", "a: price 1 → 3", "2 rows"]
