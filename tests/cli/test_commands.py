"""The commands as a user runs them, on real Flink and Kafka."""

import json
import os
import signal
import subprocess
from contextlib import suppress

import psutil
import pytest

from sparqlwatch.connectors import kafka
from sparqlwatch.connectors.kafka_topics import prepare_stream_topics
from sparqlwatch.jobs.processes import free_port
from sparqlwatch.model.settings import KafkaSettings
from sparqlwatch.model.topics import stream_topic
from sparqlwatch.service.kafka.broker import Broker
from tests.support.mail import mail_server
from tests.support.service import PROGRAM, Service, eventually, sparqlwatch, survivors

pytestmark = pytest.mark.flink

TIME = "<http://www.w3.org/ns/prov#generatedAtTime>"


def readings(*seconds, predicate=TIME):
    stamp = '"2024-01-01T00:00:{:02}Z"^^<http://www.w3.org/2001/XMLSchema#dateTime>'
    return "".join(f'<x:e{n}> {predicate} {stamp.format(n)} .\n<x:s{n}> <x:level> "{n}" <x:e{n}> .\n' for n in seconds)


def window(stream):
    return (
        f"REGISTER RSTREAM <x:out> AS SELECT ?level FROM NAMED WINDOW <x:w> ON <{stream}> [RANGE PT10S STEP PT10S]"
        " WHERE { WINDOW <x:w> { ?s <x:level> ?level } }"
    )


def events(output):
    return [json.loads(line) for line in output.splitlines()]


def levels(event):
    return sorted(int(entry["row"]["level"]["value"]) for entry in event["added"])


def test_run_gives_every_query_the_whole_file_and_ends(tmp_path):
    files = {
        "windows.rq": window("x:s?a=b"),
        "high.rq": 'SELECT ?level FROM STREAM <x:s?a=b> { ?s <x:level> ?level FILTER(?level = "12") }',
        "static.rq": "SELECT ?level FROM <x:g> { ?s <x:level> ?level }",
        "runaway.rq": "SELECT * FROM <x:g> { ?a ?b ?c . ?d ?e ?f . ?g ?h ?i }",
        "events.nq": readings(1, 2) + "not RDF\n" + readings(12),
        "static.ttl": "<x:a> <x:level> 1, 2, 3, 4, 5, 6 .",
        "settings.toml": "limits.join_rows = 100",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    flags = ["--stream", "x:s?a=b=events.nq", "--data", "x:g=static.ttl", "--config", "settings.toml"]
    done = sparqlwatch("run", *(name for name in files if name.endswith(".rq")), *flags, cwd=tmp_path)

    def told(query):
        return [(event["kind"], levels(event)) for event in events(done.stdout) if event["query"] == query]

    assert told("windows") == [("snapshot", [1, 2]), ("snapshot", [12]), ("closed", [])], done.stderr
    assert told("high") == [("match", [12]), ("closed", [])]
    assert told("static") == [("snapshot", [1, 2, 3, 4, 5, 6]), ("closed", [])]
    assert done.returncode == 1
    for said in ("runaway failed", "dead letter", "line 5", "100%"):
        assert said in done.stderr


def test_run_reads_standard_input_a_live_graph_and_the_stream_of_another_query(tmp_path):
    files = {
        "high.rq": "REGISTER STREAM <x:high> AS CONSTRUCT { ?s <x:level> ?level }"
        " FROM NAMED WINDOW <x:w> ON <x:s> [RANGE PT10S]"
        ' { WINDOW <x:w> { ?s <x:level> ?level } FILTER(?level != "2") }',
        "again.rq": window("x:high"),
        "graph.rq": "SELECT ?level { ?s <x:level> ?level }",
        "loop.rq": "REGISTER STREAM <x:s> AS CONSTRUCT { ?s ?p ?o } FROM STREAM <x:high> { ?s ?p ?o }",
        "start.ttl": "<x:a> <x:level> 101 .",
        "log.ru": "DELETE DATA { <x:a> <x:level> 101 } ; INSERT DATA { <x:a> <x:level> 102 }",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    refused = sparqlwatch("run", "high.rq", "loop.rq", cwd=tmp_path)
    assert (refused.returncode, "high feeds loop feeds high" in refused.stderr) == (2, True), refused.stderr
    flags = ["--stream", "x:s=-", "--changes", "log.ru", "--data", "start.ttl"]
    done = sparqlwatch("run", "high.rq", "again.rq", "graph.rq", *flags, input=readings(1, 2, 3, 12), cwd=tmp_path)

    def told(query):
        return [levels(event) for event in events(done.stdout) if event["query"] == query]

    assert (done.returncode, told("again"), told("graph")) == (0, [[1, 3], [12], []], [[101], [102], []]), done.stderr


def test_run_once_prints_and_mails_what_has_changed_since_the_last_run(tmp_path, oxigraph, monkeypatch):
    (tmp_path / "watch.toml").write_text('destinations.me.apprise_env = "MAIL"')
    for name, url in (("prices", oxigraph.url), ("down", f"http://127.0.0.1:{free_port()}/")):
        (tmp_path / f"{name}.rq").write_text(f"#+ endpoint: {url}\n#+ key: item\nSELECT * {{ ?item <x:once> ?price }}")
    flags = [
        "--once",
        "--state-dir",
        "state",
        "--exit-code",
        "--config",
        "watch.toml",
        "--to",
        "me",
        "--format",
        "table",
    ]
    with mail_server() as mail:
        monkeypatch.setenv("MAIL", mail.url)
        oxigraph.update("INSERT DATA { <x:Acme> <x:once> 41 }")
        first = sparqlwatch("run", "prices.rq", "down.rq", *flags, cwd=tmp_path)
        oxigraph.update("DELETE DATA { <x:Acme> <x:once> 41 }; INSERT DATA { <x:Acme> <x:once> 42 }")
        second = sparqlwatch("run", "prices.rq", *flags, cwd=tmp_path)
    assert (first.returncode, "snapshot  1 row" in first.stdout, "status  stale" in first.stdout) == (7, True, True), (
        first
    )
    assert (second.returncode, second.stdout.split("\n")[1:], second.stderr) == (
        4,
        ["~  Acme: price 41 → 42", "", ""],
        "",
    )
    assert second.stdout.startswith("prices #2 ")
    assert [message["Subject"] for message in mail.messages] == ["News of 2 queries", "prices: 1 updated"]


def test_query_answers_over_a_topic(tmp_path):
    (tmp_path / "history.rq").write_text("SELECT ?level FROM STREAM <x:s> { ?s <x:level> ?level } ORDER BY ?level")
    with Broker(tmp_path / "kafka") as broker:
        command = ["query", tmp_path / "history.rq", "--kafka", broker.address, "--format", "csv"]
        assert "Kafka has no topic" in sparqlwatch(*command).stderr
        settings = KafkaSettings(servers=broker.address)
        prepare_stream_topics(settings, [stream_topic("x:s")])
        with kafka.producer(settings) as producer:
            for second in (3, 1, 2):
                producer.send(stream_topic("x:s"), readings(second).encode()).get(30)
        done = sparqlwatch(*command)
    assert (done.returncode, done.stdout.split()) == (0, ["level", "1", "2", "3"]), done.stderr


@pytest.mark.parametrize("jars", [True, False])
def test_demo_shows_changes_and_leaves_nothing(tmp_path, jars):
    environment = {**os.environ, "TMPDIR": str(tmp_path / "tmp")}
    (tmp_path / "tmp").mkdir()
    command = [*PROGRAM, "demo", *([] if jars else ["--jars", str(tmp_path), "--for", "3s"])]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, env=environment) as demo:
        try:
            first, second = (json.loads(demo.stdout.readline() or demo.stderr.read()) for _ in range(2))
            descendants = psutil.Process(demo.pid).children(recursive=True)
            if jars:
                demo.send_signal(signal.SIGINT)
            errors = demo.communicate(timeout=150)[1]
        finally:
            demo.kill()
    assert (demo.returncode, first["kind"], len(first["added"]), second["kind"]) == (0, "snapshot", 10, "change")
    assert second["removed"][0] in first["added"]
    assert second["added"][0]["row"].keys() == {"name", "staff", "articles", "price"}
    assert ("read back from the Kafka topic" in errors, "without Kafka" in errors) == (jars, not jars)
    assert not survivors(descendants)
    assert not list((tmp_path / "tmp").iterdir())


def test_serve_stops_cleanly_while_it_starts(tmp_path):
    with Service(tmp_path / "state", wait=False) as starting:
        eventually(starting.descendants)
        second = sparqlwatch("serve", "--state-dir", starting.state_dir, "--port", 0)
        assert (second.returncode, "in use by another service" in second.stderr) == (2, True)
        assert starting.stop() == 0


# These share the session's service, and come last so that only one cluster runs at a time.


def test_the_clients_of_a_service(service, tmp_path):
    def client(*arguments, status=0, **options):
        done = sparqlwatch(*arguments, "--server", service.url, cwd=tmp_path, **options)
        assert done.returncode == status, done.stderr
        return done

    (tmp_path / "cli levels.rq").write_text(window("x:cli"))
    (tmp_path / "cli-bad.rq").write_text("SELECT ?s\n{ ?s }")
    (tmp_path / "events.nq").write_text(readings(1, 2, 15, predicate="<x:at>"))

    assert client("add", "cli-bad.rq", status=2).stderr.endswith("  { ?s }\n       ^\n")
    client("add", "cli levels.rq", "--stream", "x:cli=events.nq", "--time-predicate", "<x:at>")
    assert ("cli levels", "window") in [(query["id"], query["kind"]) for query in events(client("list").stdout)]
    with subprocess.Popen([*PROGRAM, "tail", "cli levels", "--server", service.url], stdout=subprocess.PIPE) as tail:
        try:
            assert levels(json.loads(tail.stdout.readline())) == [1, 2]
            piped = "bad\n" + readings(25, predicate="<x:at>")
            flags = ["--stream-format", "nq", "--time-predicate", "x:at"]
            assert "published 1 event " in client("publish", "x:cli", "-", *flags, input=piped, status=2).stderr
            assert levels(json.loads(tail.stdout.readline())) == [15]
            assert client("result", "cli levels", "--format", "tsv").stdout == '?level\n"15"\n'
            assert "no query 'cli-bad'" in client("remove", "cli-bad", "cli levels", status=2).stderr
            assert [event["kind"] for event in events(tail.stdout.read())] == ["closed"]
            assert tail.wait(30) == 0
        finally:
            tail.kill()


def test_serve_listens_on_loopback_only(service):
    addresses = set()
    for process in [psutil.Process(service.process.pid), *service.descendants()]:
        with suppress(psutil.NoSuchProcess):
            addresses |= {c.laddr.ip for c in process.net_connections("tcp") if c.status == psutil.CONN_LISTEN}
    assert addresses
    assert addresses <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}


def test_the_task_manager_loads_no_beam_in_thread_mode(service):
    mapped = set()
    for process in service.descendants():
        with suppress(psutil.NoSuchProcess):
            mapped |= {each.path for each in process.memory_maps()}
    if not any("pemja_core" in path for path in mapped):
        pytest.skip("this Python has no shared library, so the job runs in process mode")
    assert not [path for path in mapped if "/apache_beam/" in path]
