"""A large file gives the same events when its parts are parsed side by side."""

import gzip
import json
import os
import random

import psutil
import pyoxigraph
import pytest

from sparqlwatch.connectors.rdf import EventFile, parts, pieces
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.inputs import Stream
from sparqlwatch.model.stream_events import Rejected
from sparqlwatch.model.stream_settings import StreamSettings
from tests.connectors.rdf.reading import AT, EX, PREFIXES, canonical

EVENTS = 400


@pytest.fixture(autouse=True)
def small_parts_on_three_cores(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1, 2})
    monkeypatch.setattr(pieces, "BLOCK_BYTES", 2000)
    monkeypatch.setattr(parts, "_PART_BYTES", 2000)
    monkeypatch.setattr(parts, "_FEW_BYTES", 500)


@pytest.fixture
def sent(monkeypatch):
    """The id of the process that got each part."""
    ids, send = [], parts._Process.send
    monkeypatch.setattr(parts._Process, "send", lambda self, some: ids.append(self._process.pid) or send(self, some))
    return ids


def trig(number, flawed):
    directives = [
        "@prefix : <urn:a%d:> .",
        "PREFIX # a comment\n : <urn:b%d:>",
        "base<urn:c%d/>",
        "@prefix:<urn:d%d:>.",
    ]
    directive = directives[number // 90 % 4] % number if number % 90 == 89 else ""
    return f'{directive} :e{number} {AT} {number} . :e{number} {{ <s> :p [ :q "é {number}"@fr ], 1.0{"," * flawed} }}\n'


def turtle(number, flawed):
    return f':e{number} {AT} {number} ; :result :r{number} .\n:r{number} :value ("base" {number}) {"," * flawed} .\n'


def nquads(number, flawed):
    graph, value = f"_:g{number}" if number % 3 else f"<{EX}e{number}>", '"é\\n"' + '"' * flawed
    return f'{graph} {AT} "{number}" .\n<{EX}s> <{EX}p> {value} {graph} .\n<{EX}s> <{EX}p> "{number}" {graph} .\n'


def json_ld(number, flawed):
    graph = {"@id": 7 if flawed else f"{EX}s", f"{EX}p": {f"{EX}q": "é"}}
    return json.dumps({"@id": f"{EX}e{number}", AT[1:-1]: number, "@graph": [graph]})


def content(name, flaws):
    chance = random.Random(0)

    def each(write):
        return [write(number, flaws and chance.random() < 0.03) for number in range(EVENTS)]

    return {
        "a.trig": lambda: PREFIXES + "".join(each(trig)),
        "a.ttl": lambda: PREFIXES + "".join(each(turtle)),
        "a.nq": lambda: "".join(each(nquads)),
        "a.jsonl": lambda: "\n".join(each(json_ld)),
        "a.jsonld": lambda: "[" + ",\n".join(each(json_ld)) + "]",
    }[name]().encode()


def opened(path):
    return EventFile(Stream(EX, str(path)), StreamSettings())


def outcome(path, monkeypatch, is_large):
    monkeypatch.setattr(parts, "LARGE_BYTES", 0 if is_large else 2**40)
    file, found = opened(path), []
    try:
        for item in file.events():
            found.append(item if isinstance(item, Rejected) else (item.name, item.time, sorted(item.triples())))
    except UserError as error:
        found.append(str(error))
    file.close()
    return found


@pytest.mark.parametrize("name", ["a.trig", "a.ttl", "a.nq", "a.jsonl", "a.jsonld"])
def test_events_and_flaws_are_those_of_one_reader(tmp_path, monkeypatch, sent, name):
    (path := tmp_path / name).write_bytes(content(name, flaws=True))
    expected = outcome(path, monkeypatch, is_large=False)
    assert not sent and len(expected) >= EVENTS and any(isinstance(item, Rejected) for item in expected)
    assert outcome(path, monkeypatch, is_large=True) == expected
    assert len(set(sent)) == 3 and not any(map(psutil.pid_exists, sent))


def test_directives_hold_from_their_place_on(tmp_path, monkeypatch, sent):
    monkeypatch.setattr(parts, "LARGE_BYTES", 0)
    (path := tmp_path / "a.trig").write_bytes(content("a.trig", flaws=False))
    expected = pyoxigraph.parse(path=path, base_iri=path.as_uri())
    assert canonical(opened(path).quads()) == canonical(expected) and sent


def test_a_file_that_breaks_off_gives_the_events_before_that_place(tmp_path, monkeypatch, sent):
    (path := tmp_path / "a.trig.gz").write_bytes(gzip.compress(content("a.trig", flaws=False))[:-500])
    found = outcome(path, monkeypatch, is_large=True)
    assert found == outcome(path, monkeypatch, is_large=False)
    assert sent and len(found) > EVENTS / 2 and "a.trig.gz" in found[-1]


def test_no_process_outlives_a_file_that_is_closed_early(tmp_path, monkeypatch, sent):
    monkeypatch.setattr(parts, "LARGE_BYTES", 0)
    (path := tmp_path / "a.nq").write_bytes(content("a.nq", flaws=False))
    file = opened(path)
    next(quads := file.quads())
    assert any(map(psutil.pid_exists, sent))
    file.close()
    assert not any(map(psutil.pid_exists, sent)) and quads


def test_a_process_that_dies_is_an_error_of_the_file(tmp_path, monkeypatch, sent):
    monkeypatch.setattr(parts, "LARGE_BYTES", 0)
    (path := tmp_path / "a.nq").write_bytes(content("a.nq", flaws=False) * 5)
    next(quads := opened(path).quads())
    psutil.Process(sent[0]).kill()
    with pytest.raises(UserError, match=r"a\.nq: a process that parses it has ended"):
        list(quads)


@pytest.mark.parametrize("indent", [None, 1])
def test_one_of_several_json_documents_may_be_larger_than_a_block(tmp_path, monkeypatch, indent):
    graph = {"@id": f"{EX}s", f"{EX}p": list(range(2000))}
    documents = [{"@id": f"{EX}e{number}", AT[1:-1]: number, "@graph": [graph]} for number in range(3)]
    (path := tmp_path / "a.jsonl").write_text("\n".join(json.dumps(each, indent=indent) for each in documents))
    for is_large in (False, True):
        assert [len(triples) for _, _, triples in outcome(path, monkeypatch, is_large)] == [2000] * 3
