"""Folders, pipes, HTTP and MQTT: what each gives across a crash and an outage, and what it refuses."""

import gzip
import os
import shutil
from contextlib import suppress

import pytest

from sparqlwatch.connectors.streams import open_feed
from sparqlwatch.connectors.streams.sse import EventStream
from sparqlwatch.jobs.prepare import prepare
from sparqlwatch.model.changes import Abort, Begin, Clear, Commit
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.locations import RESTART_HEADER
from sparqlwatch.model.options import Options
from sparqlwatch.model.settings import ServiceSettings, Settings
from sparqlwatch.model.stream_events import Rejected
from tests.support.data import DATA, needs_data
from tests.support.endpoints import reply
from tests.support.feeds import EventServer, Mosquitto, Reading, needs_mosquitto, quick
from tests.support.pipeline import Pipeline
from tests.support.streams import EX, PREFIX, letters, results, trig


def events(*numbers):
    return "".join(trig(f"e{n}", n * 1000, f":{chr(97 + n % 26)} :seen {n}") for n in numbers)


def numbers(items):
    return [item.reason if isinstance(item, Rejected) else item.time // 1000 for item in items]


# A folder


def test_a_folder_gives_its_files_in_order_and_each_once(tmp_path):
    (tmp_path / "day").mkdir()
    for name, content in {
        "10.trig": events(3),
        "9.TRIG": events(1, 2),
        "day/1.trig": events(4),
        ".hidden": "?",
        "5.trig.part": "?",
    }.items():
        (tmp_path / name).write_text(content)
    with Reading(f"{tmp_path}/") as reading:
        assert numbers(reading.take(4)) == [1, 2, 3, 4]
        (tmp_path / "1.trig.gz").write_bytes(gzip.compress(events(5).encode("utf-16")))
        reading.crash()
        assert numbers(reading.take(5)) == [1, 2, 3, 4, 5]
        size = len(reading.position.place)
        (tmp_path / "10.trig").unlink()
        reading.until(lambda: len(reading.position.place) < size)
        (tmp_path / "9.TRIG").write_text(events(6))
        (tmp_path / "bad.jsonl").write_text('{"no": "context"}\n')
        assert (
            numbers(reading.take(7))[5] == 6
            and "bad.jsonl, line 1: the JSON has no @context" in reading.items[6].reason
        )


def test_a_crash_within_a_file_neither_repeats_nor_skips(tmp_path):
    (tmp_path / "many.trig").write_text(events(*range(5000)))
    with Reading(f"{tmp_path}/") as reading:
        assert len(reading.take(1)) < 5000
        reading.crash()
        assert numbers(reading.take(5000)) == list(range(5000))


def test_a_missing_folder_is_an_outage(tmp_path):
    (folder := tmp_path / "in").mkdir()
    with Reading(f"{folder}/").start() as reading:
        shutil.rmtree(folder)
        reading.until(lambda: reading.outage)
        assert "No such file" in reading.outage
        folder.mkdir()
        (folder / "a.ttl").write_text("<x:a> <x:p> 1 .")
        assert reading.take(1)[0].time == (folder / "a.ttl").stat().st_mtime_ns // 1_000_000


def test_only_the_operator_names_a_folder_for_the_service(tmp_path):
    def locations(settings, **options):
        plan = prepare(
            "q",
            "SELECT * FROM STREAM <x:s> [RANGE 1s] { ?s ?p ?o }",
            Options(**options),
            settings,
            parallelism=2,
            local=False,
        ).registration.plan
        return [(stream.location, stream.splits) for stream in plan.streams]

    assert locations(Settings(service=ServiceSettings(streams={"x:s": str(tmp_path)}))) == [(f"{tmp_path}/", 1)]
    for place in (f"{tmp_path}/", "-", "pipe:/dev/zero"):
        with pytest.raises(UserError, match="a service reads streams only from"):
            locations(Settings(), stream={"x:s": place})


# A pipe


@pytest.fixture
def pipe(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    with open(os.open(path, os.O_RDWR), "wb", buffering=0) as writer:
        writer.location = f"pipe:{path}"
        yield writer


def idle_again(reading):
    """Wait for two more of the checks that a quiet source makes."""
    for _ in range(2):
        reading.position = None
        reading.start()


def test_a_pipe_gives_events_as_they_come_and_never_half_of_one(pipe):
    with Reading(pipe.location).start() as reading:
        pipe.write(events(1).encode())
        assert numbers(reading.take(1)) == [1]
        pipe.write(b":e2 {\n :e2 <http://www.w3.org/ns/prov#generatedAtTime> 2000 .\n")
        idle_again(reading)
        pipe.write(b":a :seen 2 .\n}\n")
        assert numbers(reading.take(2)) == [1, 2] and len(reading.items[1].quads) == 2
        pipe.write(b"nonsense .\n")
        assert "standard input" in reading.take(3)[2].reason
        pipe.write(b'{"@id": "x:a", "http://www.w3.org/ns/prov#generatedAtTime": 3000}\n')
        assert numbers(reading.take(4))[3] == 3
        pipe.close()
        assert len(reading.rest()) == 4


@needs_data("riverbench")
@pytest.mark.parametrize("save", [bytes, gzip.compress, lambda data: data.decode().encode("utf-16")])
def test_a_file_through_a_pipe_gives_the_events_of_the_file(pipe, save):
    path, predicate = next((DATA / "riverbench").glob("*.ttl")), "http://www.w3.org/ns/sosa/resultTime"
    with (
        Reading(path, time_predicate=predicate) as file,
        Reading(pipe.location, time_predicate=predicate).start() as piped,
    ):
        pipe.write(save(path.read_bytes()))
        idle_again(piped)
        pipe.close()
        assert [(e.time, len(e.quads)) for e in piped.rest()] == [(e.time, len(e.quads)) for e in file.rest()] != []


# HTTP


def test_the_event_stream_format():
    text = b"\xef\xbb\xbfdata:a\r\ndata: b\r\n: comment\r\nid: 1\r\n\r\n"
    text += b"event: ping\ndata: x\n\nretry: 7\rdata: 12345678901\r\rdata: cut"
    for size in (1, 2, 3, len(text)):
        stream = EventStream(b"0", limit=10)
        found = [event for start in range(0, len(text), size) for event in stream.add(text[start : start + size])]
        assert found == [(b"a\nb", b"1"), (b"", b"1"), (None, b"1")] and stream.retry == 7


def test_server_sent_events_go_on_from_the_last_id_after_a_crash_and_an_outage():
    with EventServer() as server, Reading(server.url) as reading:
        server.send(events(0))
        reading.start()
        server.send(events(1), events(2))
        reading.take(2)
        reading.crash()
        server.send(events(3))
        reading.take(3)
        server.refusal = reply(b"down for a while", 503)
        server.disconnect()
        server.send(events(4))
        reading.until(lambda: "HTTP 503: down for a while" in (reading.outage or ""))
        server.refusal = None
        assert numbers(reading.take(4)) == [1, 2, 3, 4]
        assert server.requests[-1].headers["Last-Event-ID"] == "4"


def test_windows_over_server_sent_events_tell_of_an_outage():
    with EventServer() as server, Pipeline(quick()) as job:
        job.add(
            "q",
            PREFIX + "SELECT ?x FROM STREAM :s [RANGE 1s] { ?x :seen ?any }",
            Options(stream={EX + "s": server.url}),
        )
        job.until(lambda: job.written)
        server.send(events(0), events(1))
        job.until(lambda: job.events("q"))
        server.refusal = reply(status=404)
        server.disconnect()
        server.send(events(2))
        job.until(lambda: job.events("q")[-1].state == "stale")
        job.crash()
        server.refusal = None
        job.until(lambda: len(results(job.events("q"))) == 2)
        assert list(map(letters, results(job.events("q")).values())) == ["a", "b"]
        assert [event.state for event in job.events("q") if event.state] == ["stale", "live"]


def test_a_document_at_a_url_is_read_once(server):
    server.answer = reply(
        gzip.compress(events(*range(5000)).encode()), Content_Type="application/trig", Content_Encoding="gzip"
    )
    with Reading(server.url) as reading:
        assert len(reading.take(1)) < 5000
        reading.crash()
        assert numbers(reading.rest()) == list(range(5000))


def test_a_patch_feed_that_restarts_replaces_the_graph_in_its_first_transaction(server):
    def answer(request):
        head = f"HTTP/1.1 200 OK\r\nContent-Type: application/rdf-patch\r\n{RESTART_HEADER}: snapshot\r\n\r\n"
        request.socket.sendall(head.encode() + b"TX .\nTC .\nTX .\n")

    server.answer = answer
    with Reading(server.url, opener=open_feed) as reading:
        reading.until(lambda: reading.items.count(Clear()) == 2)
        marks = [item for item in reading.items if isinstance(item, Abort | Begin | Clear | Commit)]
        assert marks[:8] == [Abort(), Begin(), Clear(), Commit(), Begin(), Abort(), Begin(), Clear()]


def test_a_feed_has_the_credentials_of_its_url_and_never_shows_them(server, monkeypatch):
    monkeypatch.setenv("FEED_TOKEN", "s3cret")
    server.answer = lambda request: reply(f"{request.headers['Authorization']} is wrong".encode(), 403)
    settings = quick(endpoints={server.url: {"auth": "bearer", "secret_env": "FEED_TOKEN"}})
    with Reading(f"{server.url}?key=hidden", settings) as reading, pytest.raises(UserError) as raised:
        reading.start()
    assert server.requests[0].headers["Authorization"] == "Bearer s3cret"
    assert str(raised.value) == f"cannot read {server.url}?key=***: HTTP 403: Bearer *** is wrong"


@pytest.mark.parametrize(
    ("answer", "choices", "cause"),
    [
        (
            reply(status=302, Location="/other"),
            lambda url: {"allow": [url]},
            "a redirect was refused: .* polling.allow",
        ),
        (reply(), lambda url: {"exposed": True}, "an exposed service refuses"),
        (reply(events(1).encode()), lambda url: {"max_bytes": 100}, "polling.max_bytes"),
        (reply(b"<html>", Content_Type="text/html"), lambda url: {}, "a web page"),
        (reply(status=500), lambda url: {}, "HTTP 500"),
    ],
)
def test_a_feed_that_cannot_start_is_an_error(server, answer, choices, cause):
    server.answer = answer
    with Reading(server.url, quick(**choices(server.url))) as reading, pytest.raises(UserError, match=cause):
        reading.start()
    assert all(request.path == "/sparql" for request in server.requests)


def test_retry_after_is_kept(server):
    server.answer = reply(status=429, Retry_After="60")
    with Reading(server.url) as reading, suppress(UserError):
        reading.start()
    assert len(server.requests) == 1


@pytest.mark.parametrize("location", ["https://b.example/feed", "mqtt://b.example/topic", "mqtt://a.example/private"])
def test_the_allow_list_holds_when_a_query_is_added(location):
    settings = quick(allow=["https://a.example/", "mqtt://a.example/public"])
    for options in (Options(changes=location), Options(stream={"x:s": location}, changes="mqtt://a.example/public/#")):
        with pytest.raises(UserError, match=r"not in the list polling\.allow"):
            prepare(
                "q", "SELECT * FROM STREAM <x:s> [RANGE 1s] { ?s ?p ?o }", options, settings, parallelism=1, local=False
            )


# MQTT


@needs_mosquitto
def test_mqtt_keeps_what_is_published_while_the_reader_or_the_broker_is_away(tmp_path):
    with Mosquitto(tmp_path) as broker, Reading(f"{broker.url}/hall/+/#").start() as reading:
        broker.send("yard/1", events(9))
        broker.send("hall/1/damp", events(1), b"", events(2))
        reading.take(2)
        reading.crash()
        broker.send("hall/2", events(3))
        reading.take(3)
        broker.stop()
        reading.until(lambda: reading.outage)
        broker.start()
        broker.send("hall/2", events(4), b"\xff nonsense")
        reading.until(lambda: isinstance(reading.items[-1], Rejected))
        assert list(dict.fromkeys(numbers(reading.items[:-1]))) == [1, 2, 3, 4]


@needs_mosquitto
def test_a_session_that_the_broker_has_lost_is_told_of(tmp_path):
    with Mosquitto(tmp_path, persistent=False) as broker, Reading(f"{broker.url}/t").start() as reading:
        broker.stop()
        broker.start()
        assert "has lost the session" in reading.take(1)[0].reason
        broker.send("t", events(1))
        assert numbers(reading.take(2))[1] == 1


@needs_mosquitto
def test_mqtt_has_the_credentials_and_limits_of_its_broker(tmp_path, monkeypatch):
    monkeypatch.setenv("BROKER_PASSWORD", "s3cret")
    with Mosquitto(tmp_path, login=("me", "s3cret")) as broker:
        for settings, cause in (
            (quick(), "the broker refuses: Not authorized"),
            (quick(exposed=True), "exposed service"),
        ):
            with Reading(f"{broker.url}/t", settings) as reading, pytest.raises(UserError, match=cause):
                reading.start()
        own = {"auth": "basic", "user": "me", "secret_env": "BROKER_PASSWORD", "max_bytes": 300}
        with Reading(f"{broker.url}/t", quick(endpoints={broker.url: own})).start() as reading:
            broker.send("t", events(1, 2, 3), events(4))
            assert "polling.max_bytes" in reading.take(2)[0].reason and numbers(reading.items)[1] == 4
