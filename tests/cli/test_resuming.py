"""`run --state-dir` and `--once`, on the job's stages. `test_commands.py` has the whole command."""

import json
import random

import msgspec
import pyoxigraph as ox
import pytest

from sparqlwatch.cli.resuming import Resuming
from sparqlwatch.model.destinations import Destination
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.events import Event
from sparqlwatch.model.settings import Settings
from sparqlwatch.service.fold import Result
from tests.support.endpoints import reply
from tests.support.shop import PRICES, URL, Shop


class KilledError(Exception):
    pass


class Runs:
    def __init__(self, folder):
        self.folder, self.store = folder, ox.Store()

    def price(self, **prices):
        Shop(self.store).price(**prices)

    def once(self, text=PRICES, is_down=False, is_killed=False, **options):
        """Gives what was printed."""
        printed = []

        def show(message):
            if is_killed:
                raise KilledError
            printed.append(msgspec.json.decode(message, type=Event))

        with Shop(self.store, message_bytes=4096) as self.shop:
            if is_down:
                del self.shop.endpoints[URL]
            messages = self.shop.watch(text=text, **options)
        self.last = Resuming([self.shop.registration], self.folder, True, show)
        for query in {self.last.take(message) for message in messages} - {None}:
            self.last.settle(query)
        return printed


@pytest.fixture
def runs(tmp_path):
    return Runs(tmp_path)


def told(events):
    return [(event.seq, event.state or event.kind, len(event.removed), len(event.added)) for event in events]


@pytest.mark.parametrize(
    "text", [PRICES, PRICES + " ORDER BY ?price ?company", "SELECT ?price { ?c <x:price> ?price }"]
)
def test_what_the_runs_print_folds_to_the_result(runs, text):
    chance, reader = random.Random(1), Result()
    for _ in range(25):
        runs.price(
            **{f"c{chance.randrange(30)}": chance.choice([None, 1, 2]) for _ in range(chance.choice([0, 1, 25]))}
        )
        before, printed, truth = reader.rows, runs.once(text, provenance=True), Result()
        for result, events in ((reader, printed), (truth, runs.shop.events("prices"))):
            for event in events:
                result.apply(event)
        arranged = list if "ORDER" in text else lambda rows: sorted(map(str, rows))
        assert arranged(reader.rows) == arranged(truth.rows)
        assert reader.seq == 1 or bool(printed) == (arranged(before) != arranged(truth.rows))


def test_a_run_that_is_killed_loses_no_change_even_one_that_is_undone(runs):
    runs.price(Acme=1)
    runs.once()
    runs.price(Acme=2)
    with pytest.raises(KilledError):
        runs.once(is_killed=True)
    [path] = runs.folder.glob("results/*")
    path.write_bytes(path.read_bytes() + b'{"event": [{"cut')
    runs.price(Acme=1)
    assert told(runs.once()) == [(2, "change", 1, 1), (3, "change", 1, 1)]
    assert runs.once() == [] and runs.last.exit_status(True) == 0


@pytest.mark.parametrize("text", [PRICES, f"SELECT * {{ SERVICE SILENT <{URL}> {{ ?company <x:price> ?price }} }}"])
def test_an_endpoint_that_is_down_is_no_change_and_has_a_status(runs, text):
    runs.price(Acme=1)
    assert told(runs.once(text, is_down=True)) == [(1, "stale", 0, 0)]
    assert told(runs.once(text)) == [(2, "live", 0, 0), (3, "snapshot", 0, 1)]
    assert (runs.last.exit_status(True), runs.last.exit_status(False)) == (4, 0)
    assert told(runs.once(text, is_down=True)) == [(4, "stale", 0, 0)]
    assert runs.once(text, is_down=True) == [] and runs.last.exit_status(True) == 3
    assert told(runs.once(text)) == [(5, "live", 0, 0)] and runs.last.exit_status(True) == 0


def test_other_variables_give_a_new_snapshot_and_a_newer_format_is_refused(runs):
    runs.price(Acme=1)
    runs.once()
    assert told(runs.once("SELECT ?c { ?c <x:price> ?price }")) == [(2, "snapshot", 0, 1)]
    [path] = runs.folder.glob("results/*")
    path.write_text(path.read_text().replace('{"version":1,"epoch"', '{"version":2,"epoch"', 1))
    with pytest.raises(UserError, match="has format version 2"):
        runs.once()


def test_a_run_that_stays_goes_on_from_the_last(runs):
    runs.price(Acme=1)
    runs.once()
    runs.price(Acme=2)
    with Shop(runs.store) as shop:
        messages, printed = [*shop.watch(), *shop.price(Bolt=1)], []
        resuming = Resuming([shop.registration], runs.folder, False, printed.append)
        assert [resuming.take(message) for message in messages] == [None, None]
    assert [(event["seq"], event["kind"]) for event in map(json.loads, printed)] == [(2, "change"), (3, "change")]
    assert runs.once() == []


def test_what_a_destination_has_refused_goes_with_the_next_run_under_the_same_id(runs, server, monkeypatch):
    monkeypatch.setattr("sparqlwatch.cli.resuming._PAUSES", (0,))
    settings = Settings(destinations={"d": Destination(webhook=server.url)})
    runs.price(Acme=1)
    runs.once()
    runs.once(to=("d",))
    assert runs.last.deliver(settings)
    runs.price(Acme=2)
    server.answer = reply(status=500)
    assert runs.once(to=("d",)) and not runs.last.deliver(settings)
    server.answer = reply(status=204)
    assert not runs.once(to=("d",)) and runs.last.deliver(settings)
    assert [json.loads(request.body)["kind"] for request in server.requests] == ["snapshot", "change", "change"]
    assert server.requests[1].headers["webhook-id"] == server.requests[2].headers["webhook-id"]
