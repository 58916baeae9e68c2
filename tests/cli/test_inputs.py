"""Mistakes on the command line: status 2 and a few lines, with nothing started."""

import subprocess
import sys

import pytest

from sparqlwatch.cli import flags, inputs, main
from sparqlwatch.jobs.processes import Child, free_port
from sparqlwatch.operators.runtime.placement import KEY_GROUPS

STREAM = "SELECT * FROM STREAM <x:s> { ?s ?p ?o }"


@pytest.fixture
def command(tmp_path, monkeypatch, capfd):
    """Runs the program in this process, in a folder with some files. Gives the status, the output and the errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Child, "__init__", lambda *_, **__: pytest.fail("a process was started"))
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr(main, "show_logs", lambda: None)
    (tmp_path / "other").mkdir()
    for name, text in {
        "q.rq": "SELECT * { ?s ?p ?o }",
        "other/q.rq": "ASK {}",
        "bad.rq": "SELECT ?s\r\nWHERE {\t'漢' ?p }",
        "stream.rq": STREAM,
        "a.ttl": "<x:a> <x:p> 1 .",
        "bad.ttl": "<x:a> <x:p> 1 .\n<x:a> <x:p> .",
        "bad.toml": "[limit]",
    }.items():
        (tmp_path / name).write_bytes(text.encode("utf-16"))

    def run(line):
        monkeypatch.setattr(sys, "argv", ["sparqlwatch", *line.split()])
        with pytest.raises(SystemExit) as end:
            main.main()
        return end.value.code, *capfd.readouterr()

    return run


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run missing.rq", "missing.rq: No such file"),
        ("explain other", "other is a folder"),
        ("run q.rq other/q.rq", "both have the id 'q'"),
        ("run q.rq", "--endpoint"),
        ("run q.rq --data a.ttl --every soon", "--every: 'soon' is not a duration"),
        ("run q.rq --data a.ttl --for 5", "--for: '5' is not a duration"),
        ("run q.rq --data bad.ttl", "bad.ttl, line 2"),
        ("run q.rq --data x:g=missing.ttl", "missing.ttl: No such file"),
        ("run q.rq --data a.ttl --config bad.toml", "did you mean 'limits'?"),
        ("run q.rq --data a.ttl --parallelism 0", "--parallelism"),
        ("run q.rq --endpoint ftp://127.0.0.1/", "http"),
        ("run q.rq --evry 1s", "--every"),
        ("run stream.rq", "--stream"),
        ("run stream.rq --stream a.ttl", "write IRI=FILE"),
        ("run stream.rq --stream x:s=missing.nq", "missing.nq: no such file"),
        ("run stream.rq --stream x:s=a.ttl --rate nan", "--rate"),
        ("run stream.rq --stream x:s=kafka:events", "--kafka"),
        ("query q.rq --stream x:s=a.ttl --format nt", "CONSTRUCT"),
        ("serve --host 192.0.2.1", "--token"),
        ("serve --stream x:s=a.ttl", "kafka:TOPIC"),
        ("serve --state-dir a.ttl", "cannot use"),
        ("serve --state-dir state --port 0 --jars other", "holds no flink-sql-connector-kafka"),
        ("list --server 127.0.0.1:{closed}", "sparqlwatch serve"),
        ("list --server http://127.0.0.1:port", "not the URL of a service"),
        ("add q.rq bad.rq --id one", "--id"),
        ("publish x:s missing.nq", "missing.nq: No such file"),
    ],
)
def test_mistakes(command, line, message):
    status, output, errors = command(line.format(closed=free_port()))
    assert (status, output) == (2, "")
    assert message in errors
    assert len(errors.splitlines()) <= 5


def test_a_syntax_error_points_at_its_place(command):
    status, _, errors = command("run bad.rq")
    assert status == 2
    assert errors.startswith("sparqlwatch: bad.rq: line 2, column 16: ")
    assert errors.splitlines()[-2:] == ["  WHERE { '漢' ?p }", " " * 18 + "^"]


def test_explain_sends_nothing(command):
    url = f"http://127.0.0.1:{free_port()}/sparql"
    status, output, errors = command(f"explain q.rq --endpoint {url} --every 90s")
    assert (status, errors) == (0, "")
    assert url in output
    assert "90s" in output


def test_both_sides_of_a_mapping_may_hold_an_equals_sign(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "year=2014.nq").touch()
    assert inputs.split_mapping("year=2014.nq") == (None, "year=2014.nq")
    assert inputs.split_mapping("<x:s?a=b>=year=2014.nq") == ("x:s?a=b", "year=2014.nq")
    assert inputs.split_mapping("x:s?a=b=kafka:t") == ("x:s?a=b", "kafka:t")


def test_parallelism_is_bounded_by_the_key_groups():
    assert flags.MAX_PARALLELISM == KEY_GROUPS


def test_help_loads_nothing_heavy():
    script = "import sys, sparqlwatch.cli.main; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-P", "-c", script], capture_output=True, text=True, check=True).stdout
    assert not {"kafka", "fastapi", "rdflib", "pyflink", "lark", "numpy", "matplotlib"} & set(modules.split())
