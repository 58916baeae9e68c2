"""`make data`, against git repositories that the tests make."""

import os
import subprocess

import pytest
from msgspec.structs import replace

from tests.public_data import derivations
from tests.public_data.fetch import fetch
from tests.public_data.manifest import Folder, Manifest, Part, digest_of, read_manifest
from tests.support import data as support

MANIFEST = read_manifest()
FIRST = {"suite/a.rq": b"ASK {}\n", "suite/deep/b.ttl": b"1\r\n2\n", "suite/index.html": b"<p>", "other/c.rq": b"c"}
WANTED = {"cases/a.rq": FIRST["suite/a.rq"], "cases/deep/b.ttl": FIRST["suite/deep/b.ttl"]}


class Origin:
    def __init__(self, path):
        self.path = path
        path.mkdir()
        self.git("init")
        self.git("config", "uploadpack.allowFilter", "true")

    def git(self, *arguments):
        identity = ["-c", "user.name=Test", "-c", "user.email=test@example.org"]
        return subprocess.check_output(["git", "-C", self.path, *identity, *arguments], text=True).strip()

    def commit(self, files):
        for name, content in files.items():
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)
            (self.path / name).write_bytes(content)
        self.git("add", ".")
        self.git("commit", "--message", "Change")
        return self.git("rev-parse", "HEAD")


@pytest.fixture
def origin(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith("GIT_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("GIT_CONFIG_GLOBAL", str(tmp_path / "gitconfig"))
    monkeypatch.setenv("GIT_ALLOW_PROTOCOL", "file")
    return Origin(tmp_path / "origin")


@pytest.fixture
def part(origin):
    """Of a commit that is not the last."""
    commit = origin.commit(FIRST)
    origin.commit({"suite/a.rq": b"changed", "suite/new.rq": b"new"})
    return Part(origin.path.as_uri(), commit, "none", ("*.rq", "*/*.ttl"), under="suite", to="cases")


@pytest.fixture
def data(tmp_path):
    return tmp_path / "shared" / "data"


def manifest_of(unavailable=None, **folders):
    return Manifest({name: Folder(parts, digest_of(WANTED)) for name, parts in folders.items()}, unavailable or {})


def files_in(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("digits", [40, 7])
@pytest.mark.parametrize("filters", ["true", "false"])
def test_the_wanted_files_of_the_commit_come_unchanged(origin, part, data, tmp_path, capsys, digits, filters):
    origin.git("config", "uploadpack.allowFilter", filters)
    (tmp_path / "gitconfig").write_text("[core]\nautocrlf = true\n")
    assert fetch(manifest_of(one=[replace(part, commit=part.commit[:digits])]), data)
    assert files_in(data / "one") == WANTED
    assert os.listdir(data) == ["one"]
    assert capsys.readouterr().out == "one: fetched\n"


def test_a_folder_may_have_several_parts_and_derived_ones(part, data, capsys):
    derived = replace(part, files=("*",), to="", derive="w3c_cases")
    assert fetch(manifest_of(one=[part, derived]), data)
    assert files_in(data / "one") == WANTED | {"a.rq": FIRST["suite/a.rq"]}
    assert "not equal to the files that the tests were written against" in capsys.readouterr().out


@pytest.mark.parametrize("own", [{}, {"mine.txt": b"mine"}])
def test_a_folder_that_exists_is_left_alone(part, data, capsys, own):
    (data / "one").mkdir(parents=True)
    for name, content in own.items():
        (data / "one" / name).write_bytes(content)
    assert fetch(manifest_of(one=[part]), data)
    assert files_in(data / "one") == own
    assert capsys.readouterr().out == "one: is there already\n"


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"repository": "file:///no/such/repository"}, "file:///no/such/repository at "),
        ({"commit": "1" * 40}, f"at {'1' * 40}: git fetch: "),
        ({"commit": "1" * 7}, "at 1111111: git checkout: "),
        ({"files": ("*.rq", "new.rq")}, "no file matches suite/new.rq"),
        ({"derive": "kobe_queries"}, "kobe_queries finds nothing"),
        ({"derive": "shacl_queries"}, "origin at "),
    ],
)
def test_a_failure_leaves_nothing_and_stops_no_other_folder(part, data, capsys, fault, message):
    assert not fetch(manifest_of(bad=[part, replace(part, **fault)], good=[part]), data)
    assert os.listdir(data) == ["good"]
    error = capsys.readouterr().err
    assert error.startswith("bad: failed: ")
    assert message in error


def test_a_failure_while_writing_leaves_nothing(part, data, capsys):
    below_a_file = replace(part, to="cases/a.rq")
    assert not fetch(manifest_of(one=[part, below_a_file]), data)
    assert os.listdir(data) == []
    assert "cases/a.rq" in capsys.readouterr().err


def test_a_link_in_the_origin_is_not_followed(origin, part, data, tmp_path):
    (tmp_path / "private").write_text("private")
    (origin.path / "suite" / "link.rq").symlink_to(tmp_path / "private")
    assert fetch(manifest_of(one=[replace(part, commit=origin.commit({}))]), data)
    assert sorted(files_in(data / "one")) == ["cases/a.rq", "cases/deep/b.ttl", "cases/new.rq"]


def test_a_git_hook_does_not_redirect_it(origin, part, data, monkeypatch):
    monkeypatch.setenv("GIT_DIR", str(origin.path / ".git"))
    head = origin.git("rev-parse", "HEAD")
    assert fetch(manifest_of(one=[part]), data)
    assert (origin.git("rev-parse", "HEAD"), origin.git("remote")) == (head, "")


def test_without_git(part, data, monkeypatch, capsys):
    monkeypatch.setenv("PATH", "")
    assert not fetch(manifest_of(one=[part]), data)
    assert "git is not installed" in capsys.readouterr().err


def test_it_says_what_it_cannot_fetch(part, data, capsys):
    manifest = manifest_of({"lost": "it is gone"}, one=[part], two=[part])
    assert not fetch(manifest, data, ["lost", "three", "two"])
    assert capsys.readouterr().err == "lost: failed: it is gone\nthree: failed: no such folder: choose from one, two\n"
    assert os.listdir(data) == ["two"]
    assert fetch(manifest, data)
    assert "lost: cannot be fetched, so its tests skip: it is gone" in capsys.readouterr().out


def test_a_test_skips_for_the_data_that_it_lacks_and_for_no_other(tmp_path, monkeypatch):
    (tmp_path / "lubm").mkdir()
    monkeypatch.setattr(support, "DATA", tmp_path)
    assert support.why_missing("lubm") is None
    assert support.why_missing("lubm", "sib") == "../shared/data/sib is missing, and `make data` fetches it"
    assert MANIFEST.unavailable["wikidata"] in support.why_missing("wikidata")
    assert support.why_missing()
    with pytest.raises(pytest.UsageError, match="lbum is not in"):
        support.why_missing("lbum")


SHACL = b'<x:q> <http://www.w3.org/ns/shacl#select> """SELECT * {\n}""" ; <x:p> "other" .'
KOBE = b"""
  datasets:
    - name: left
      files: []
  queries:
    - name: a1
      language: sparql
      queryString: "ASK {
  ?s ?p 'x'
}"
    - name: b2
      language: sparql
      queryString: "ASK {}"
"""


@pytest.mark.parametrize(
    ("name", "files", "expected"),
    [
        ("shacl_queries", {"Site/1_a.ttl": SHACL}, {"Site_1_a.rq": b"SELECT * {\n}"}),
        ("kobe_queries", {"b.yaml": KOBE}, {"a1.rq": b"ASK {\n  ?s ?p 'x'\n}\n", "b2.rq": b"ASK {}\n"}),
        (
            "lubm_queries",
            {"q1.txt": b"# One, two\nPREFIX a: <http://a.example/#>\nSELECT ?X, ?Y {?X ?Y\nhttp://b.example/c}\n"},
            {"q1.rq": b"PREFIX a: <http://a.example/#>\nSELECT ?X  ?Y {?X ?Y\n<http://b.example/c>}\n"},
        ),
        ("csparql_cases", {"csparql_Q1/config.json": b"{}"}, {"Q1/config.json": b"{}"}),
        ("monarch_on_loopback", {"a.owl": b"//155.223.25.2:8890/sparql"}, {"a.owl": b"//127.0.0.1:18892/sparql"}),
        (
            "riverbench_stream",
            {"a/data/sample_10.ttl": b"2", "a/data/sample_00.ttl": b"1", "b/data/sample_00.trig": b"3"},
            {"a.ttl": b"12", "b.trig": b"3"},
        ),
        ("park_and_ride_page", {"data/page5.ttl": b"5"}, {"park-and-ride-page.ttl": b"5"}),
    ],
)
def test_derivations(name, files, expected):
    assert derivations.DERIVATIONS[name](files) == expected


def test_the_manifest_uses_every_derivation_and_no_other():
    used = {part.derive for folder in MANIFEST.folders.values() for part in folder.parts}
    assert used - {None} == derivations.DERIVATIONS.keys()
