"""Linked Data Event Streams. The public trees are judged by the npm package `ldes-client`."""

import json
import shutil
import subprocess
from pathlib import Path

import pyoxigraph as ox
import pytest
from msgspec.structs import replace

from sparqlwatch.connectors.maven import cache_folder
from sparqlwatch.model.options import Options
from sparqlwatch.model.stream_events import Rejected
from sparqlwatch.model.stream_settings import StreamSettings
from sparqlwatch.model.times import format_instant
from tests.support.data import DATA, needs_data
from tests.support.endpoints import reply
from tests.support.feeds import Reading, quick
from tests.support.pipeline import Pipeline
from tests.support.streams import EX, PREFIX

TREES = ["mock-ldes", "mock-calendar-ldes"]
TREES += [f"mock-ldes-{name}" for name in ("minimal-view", "linked-list", "atypical", "reverse", "inbetween")]
HEAD = f"""@prefix tree: <https://w3id.org/tree#> . @prefix ldes: <https://w3id.org/ldes#> . @prefix : <{EX}> .
@prefix sh: <http://www.w3.org/ns/shacl#> . @prefix xsd: <http://www.w3.org/2001/XMLSchema#> . """
STREAM = "<root> ldes:timestampPath :at ; ldes:versionOfPath :of ; ldes:versionDeleteObject :Gone ; tree:view <root> ."
EVERYTHING = 2**47


def serve(server, pages):
    """By path. A page that starts with `# immutable` says so in its headers."""

    def answer(request):
        text = pages.get(request.path[1:])
        if not isinstance(text, str):
            return text or reply(status=404)
        etag = f'"{hash(text)}"'
        headers = {"Content_Type": "text/turtle", "ETag": etag}
        headers |= {"Cache_Control": "public, max-age=604800, immutable"} if text.startswith("# immutable") else {}
        return (
            reply(status=304)
            if request.headers["If-None-Match"] == etag
            else reply(f"{HEAD}\n{text}".encode(), **headers)
        )

    server.answer = answer
    return server.url.removesuffix("sparql")


def stamp(second):
    return f'"{format_instant(second * 1000)}"^^xsd:dateTime'


def members(*seconds, entity="x", more=""):
    return "".join(
        f" <root> tree:member :m{n} . :m{n} :at {stamp(n)} ; :of :{entity} ; :value [ :is {n} ] {more} ."
        for n in seconds
    )


def link(page, kind="Relation", second=0):
    return f" <> tree:relation [ a tree:{kind} ; tree:node <{page}> ; tree:path :at ; tree:value {stamp(second)} ] ."


def seconds(items):
    return [item.reason if isinstance(item, Rejected) else item.time // 1000 for item in items]


@pytest.fixture(scope="module")
def ldes_client():
    if not shutil.which("npm"):
        pytest.skip("npm is not installed")
    folder = cache_folder() / "ldes-client-0.3.0"
    if not (folder / "installed").exists():
        folder.mkdir(parents=True, exist_ok=True)
        install = [
            "npm",
            "install",
            "--prefix",
            folder,
            "--ignore-scripts",
            "--no-audit",
            "--no-fund",
            "ldes-client@0.3.0",
        ]
        subprocess.run(install, check=True, capture_output=True)
        (folder / "installed").touch()
    script = shutil.copy(Path(__file__).with_name("members.mjs"), folder)
    return lambda url: json.loads(
        subprocess.run(["node", script, url], check=True, capture_output=True, timeout=100).stdout
    )


def canonical(triples):
    dataset = ox.Dataset(ox.parse("".join(f"{' '.join(each)} .\n" for each in triples), ox.RdfFormat.N_TRIPLES))
    dataset.canonicalize(ox.CanonicalizationAlgorithm.UNSTABLE)
    return sorted(map(str, dataset))


@needs_data("ldes")
@pytest.mark.parametrize("tree", [*TREES, "park-and-ride-page"])
def test_the_members_are_those_of_ldes_client(server, ldes_client, tree):
    root = server.url.removesuffix("sparql")
    pages = {path.name: path.read_text() for path in (DATA / "ldes").rglob("*.ttl")}
    pages["park-and-ride-page.ttl"] += (
        "<http://localhost:9003/ldes/occupancy> tree:view <> ; ldes:timestampPath terms:modified ."
    )
    serve(server, {name: text.replace("http://localhost:3000/", root) for name, text in pages.items()})
    with Reading(f"{root}{tree}.ttl", until=EVERYTHING) as reading:
        ours = reading.rest()
    theirs = ldes_client(f"{root}{tree}.ttl")
    assert len(ours) == len(theirs) > 0
    assert {event.name: canonical(event.triples()) for event in ours} == {
        name: canonical(each) for name, each in theirs
    }
    assert seconds(ours) == sorted(seconds(ours))


def test_new_members_come_once_and_immutable_pages_are_fetched_once(server):
    pages = {"root": STREAM + link("1"), "1": "# immutable\n" + members(2, 1) + link("2"), "2": members(3) + link("1")}
    with Reading(serve(server, pages) + "root", quick(slot="20ms")) as reading:
        reading.take(3)
        pages["2"] = members(3, 4) + link("1")
        reading.take(4)
        reading.crash()
        pages |= {"2": "# immutable\n" + members(3, 4, 5) + link("3"), "3": members(4, 6)}
        reading.take(6)
        reading.until(lambda: sum(request.path == "/3" for request in server.requests) > 2)
        assert seconds(reading.items) == [1, 2, 3, 4, 5, 6]
        assert sum(request.path == "/1" for request in server.requests) == 1
        assert [request for request in server.requests if request.path == "/3"][-1].headers["If-None-Match"]


def test_members_do_not_wait_for_pages_that_can_only_have_later_ones_and_a_failing_page_is_an_outage(server):
    relations = link("late", "GreaterThanOrEqualToRelation", 10) + link("early") + link("lost")
    pages = {"root": STREAM + relations, "early": members(2, 1), "late": reply(status=500)}
    with Reading(serve(server, pages) + "root", quick(slot="20ms")) as reading:
        reading.until(lambda: reading.outage)
        assert "HTTP 500" in reading.outage and seconds(reading.items)[1:] == [1, 2]
        assert "/lost is missing (HTTP 404)" in reading.items[0].reason
        reading.crash()
        pages["late"] = members(10)
        assert seconds(reading.take(4))[1:] == [1, 2, 10]


def test_a_crash_within_a_page_neither_repeats_nor_skips(server):
    pages = {"root": "# immutable\n" + STREAM + members(*reversed(range(3000)))}
    patient = replace(quick(), streams=StreamSettings(idle_ms=50))  # The page takes a while to parse.
    with Reading(serve(server, pages) + "root", patient) as reading:
        assert len(reading.take(1)) < 3000
        reading.crash()
        assert seconds(reading.rest()) == list(range(3000))


def test_since_leaves_out_the_pages_before_it(server):
    pages = {"root": STREAM + link("old", "LessThanRelation", 5) + members(7)}
    with Reading(serve(server, pages) + "root", since=6000, until=EVERYTHING) as reading:
        assert seconds(reading.rest()) == [7] and len(server.requests) == 1


def test_a_member_has_its_named_graph_and_what_a_closed_shape_lists(server):
    shape = "[ sh:closed true ; sh:property [ sh:path ( :meta :at ) ], [ sh:path [ sh:inversePath :cites ] ] ]"
    pages = {
        "root": f"<root> tree:view <root> ; ldes:timestampPath ( :meta :at ) ; tree:shape {shape} ;"
        f" tree:member :m, :n ."
        f" :m :meta :k ; :unlisted 1 . :k :at {stamp(1)} . :z :cites :m ."
        f" :m {{ :a :b :c }} :n {{ :m :other 1 }}"
    }
    server.answer = reply(f"{HEAD}{pages['root']}".encode(), Content_Type="application/trig")
    with Reading(server.url.removesuffix("sparql") + "root", until=EVERYTHING) as reading:
        untimed, event = reading.rest()
    assert (
        sorted(p[len(EX) + 1 : -1] for _, p, _ in event.triples()) == ["at", "b", "cites", "meta"]
        and event.time == 1000
    )
    assert f"the member <{EX}n> has no time" in untimed.reason


@pytest.mark.parametrize("crashes", [0, 0.01])
def test_in_a_live_graph_a_member_replaces_the_earlier_version_of_its_entity(server, crashes):
    shape = "<root> tree:shape [ sh:property [ sh:path :in ; sh:node [] ] ] . :town :name 'Gent' ."
    pages = {"root": STREAM + shape + members(1, more="; :in :town") + members(2, entity="y", more="; :in :town")}
    query = PREFIX + "SELECT ?n { ?m :value/:is ?n OPTIONAL { ?m :in/:name ?name } FILTER(BOUND(?name)) }"
    with Pipeline(quick(slot="20ms"), crashes=crashes) as job:

        def values():
            return sorted(int(term.split('"')[1]) for row in job.rows("q") for _, term in row)

        options = Options(changes=serve(server, pages) + "root")
        job.add("q", query, options)
        job.add("all", "SELECT * { ?s ?p ?o }", options)
        job.until(lambda: values() == [1, 2])
        pages["root"] += members(5, more="; :in :town")
        job.until(lambda: values() == [2, 5])
        assert (len(job.events("q")[-1].removed), len(job.events("q")[-1].added)) == (1, 1)
        pages["root"] += members(6, more="; a :Gone")
        job.until(lambda: values() == [2])
        pages["root"] += members(4, more="; :in :town") + members(7, entity="y", more="; a :Gone")
        job.until(lambda: not values() and not job.rows("all"))
