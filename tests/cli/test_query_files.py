"""Options in `#+` lines, and a folder of queries as the whole deployment."""

import subprocess

import pytest

from sparqlwatch.cli.add import folder_group
from sparqlwatch.model.errors import QueryError
from sparqlwatch.model.option_lines import option_lines
from sparqlwatch.service import Client
from tests.service.api.test_requests import api
from tests.service.web.conftest import serving
from tests.support.service import sparqlwatch

QUERY = "SELECT * { ?s ?p ?o }"
ENDPOINT = "#+ endpoint: http://127.0.0.1:1/sparql\n"


def test_the_lines_as_grlc_has_them():
    text = """\ufeff# A comment\r
#+ summary: Prices: all of them\r
#+ endpoint: "https://a.example/sparql#x"  # live\r
#+ defaults:\r
#+   - every: 5\r
#+   base: no option here\r
\r
#+ Time-Unit: s\r
#+ provenance: Yes\r
#+ confirm: 2\r
#+ key: [a, "b"]\r
#+ key: c\r
#+ to:\r
#+   - chat\r
#+ evry: 1m\r
SELECT * {}\r
#+ every: 1s"""
    values, warnings = option_lines(text)
    assert values == {
        "endpoint": "https://a.example/sparql#x",
        "time_unit": "s",
        "provenance": True,
        "confirm": 2,
        "key": ["a", "b", "c"],
        "to": ["chat"],
    }
    assert warnings == ["line 15: evry is no option, and is passed over: did you mean every?"]
    with pytest.raises(QueryError, match="'maybe' is no value for the option bind") as raised:
        option_lines("\n#+ bind: maybe")
    assert (raised.value.line, raised.value.column) == (2, 10)


@pytest.mark.parametrize(
    "line", ["data: /etc/hostname", "catalog: void.ttl", "changes: /tmp/", "stream: x:s=/etc/hostname", "to: mine"]
)
def test_the_lines_cannot_make_the_service_read_a_file(line):
    response = api().put(
        "/queries/q", json={"query": f"#+ {line}\nSELECT * FROM STREAM <x:s> [RANGE 1s] {{ ?s ?p ?o }}"}
    )
    assert response.status_code == 400 and ("reads no files" in response.text or "no such table" in response.text)


@pytest.fixture
def front(tmp_path):
    (tmp_path / "queries" / "more").mkdir(parents=True)
    with serving(api()) as http:

        def add(*flags, status=0):
            done = sparqlwatch("add", *flags, "--server", http.url, cwd=tmp_path)
            assert done.returncode == status, done.stderr
            return {info.id: info.options for info in Client(http.url).list()}, done.stderr

        yield add


def test_a_folder_is_the_whole_deployment(front, tmp_path):
    files = {
        "queries/a.rq": f"{ENDPOINT}#+ every: 5m\n#+ bind: on\n{QUERY}",
        "queries/more/B.SPARQL": f"#+ data: ../data.ttl\n#+ key: s\n{QUERY}",
        "queries/data.ttl": "<x:a> <x:p> 1 .",
        "queries/.draft.rq": "no query",
        "alone.rq": ENDPOINT + QUERY,
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text, encoding="utf-16" if "B" in name else None)
    front("alone.rq")
    found, _ = front("queries", "--bind", "auto")
    assert sorted(found) == ["B", "a", "alone"] and (found["a"]["every"], "bind" in found["a"]) == ("5m", False)
    assert found["B"]["key"] == ["s"] and found["B"]["data"][0]["name"] == "queries/data.ttl"

    (tmp_path / "queries" / "a.rq").rename(tmp_path / "queries" / "c.rq")
    (tmp_path / "queries" / "bad.rq").write_text(ENDPOINT + "SELECT")
    assert sorted(front("queries", "--prune", status=2)[0]) == ["B", "a", "alone", "c"]
    (tmp_path / "queries" / "bad.rq").unlink()
    found, said = front("queries", "--prune")
    assert sorted(found) == ["B", "alone", "c"] and "removed a\n" in said


@pytest.mark.parametrize("place", ["../secret.ttl", ".env", "link.ttl"])
def test_a_query_file_names_only_files_that_came_with_it(front, tmp_path, place):
    for path in (tmp_path / "secret.ttl", tmp_path / "queries" / ".env"):
        path.write_text("<x:a> <x:p> 1 .")
    (tmp_path / "queries" / "link.ttl").symlink_to(tmp_path / "secret.ttl")
    (tmp_path / "queries" / "q.rq").write_text(f"#+ data: {place}\n{QUERY}")
    found, said = front("queries", status=2)
    assert not found and "is hidden or outside" in said


def test_every_checkout_of_a_repository_is_one_group(tmp_path):
    origins = ["git@git.example:us/watch.git", "https://ci:token@git.example/us/watch", "https://git.example/us/other"]
    for number, origin in enumerate(origins):
        (tmp_path / str(number) / "queries").mkdir(parents=True)
        for arguments in (["init", "--quiet"], ["remote", "add", "origin", origin]):
            subprocess.run(["git", "-C", tmp_path / str(number), *arguments], check=True)
    groups = [folder_group(tmp_path / place) for place in ("0/queries", "1/queries", "2/queries", "0", ".")]
    assert groups[0] == groups[1] and len(set(groups)) == 4
