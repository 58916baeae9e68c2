"""From the files of an origin to those that the tests read."""

import re
from collections.abc import Callable
from pathlib import PurePosixPath

import pyoxigraph

from tests.public_data.manifest import Files

_W3C_SUFFIXES = (".csv", ".nq", ".nt", ".rdf", ".rq", ".srj", ".srx", ".trig", ".tsv", ".ttl")
_SHACL_SELECT = pyoxigraph.NamedNode("http://www.w3.org/ns/shacl#select")
_MONARCH_HOSTS = {b"155.223.25.1:8890": b"127.0.0.1:18891", b"155.223.25.2:8890": b"127.0.0.1:18892"}


def w3c_cases(files: Files) -> Files:
    """The manifests and their cases, without the web pages that are generated from them."""
    return {name: content for name, content in files.items() if name.endswith(_W3C_SUFFIXES)}


def shacl_queries(files: Files) -> Files:
    """`Rhea/18.ttl` describes a query, which becomes `Rhea_18.rq`."""
    queries = {}
    for name, content in files.items():
        quads = pyoxigraph.parse(content, pyoxigraph.RdfFormat.TURTLE, lenient=True)
        values = [quad.object for quad in quads if quad.predicate == _SHACL_SELECT]
        if len(values) != 1 or not isinstance(values[0], pyoxigraph.Literal):
            raise ValueError(f"{name} does not have one sh:select")
        queries[name.replace("/", "_").removesuffix(".ttl") + ".rq"] = values[0].value.encode()
    return queries


def kobe_queries(files: Files) -> Files:
    """The queries of a KOBE benchmark. A YAML parser would fold their lines into one."""
    entry = re.compile(rb'- name: (\w+)\s+language: sparql\s+queryString: "([^"]*)"')
    return {f"{name.decode()}.rq": text + b"\n" for content in files.values() for name, text in entry.findall(content)}


def lubm_queries(files: Files) -> Files:
    """They are older than SPARQL 1.0: they have commas between terms, and some IRIs have no brackets."""
    queries = {}
    for name, content in files.items():
        text = re.sub(rb"(?m)^#.*\n", b"", content).replace(b",", b" ")
        queries[name.removesuffix(".txt") + ".rq"] = re.sub(rb"(?<!<)http://[^\s}]+", rb"<\g<0>>", text)
    return queries


def csparql_cases(files: Files) -> Files:
    return {name.removeprefix("csparql_"): content for name, content in files.items()}


def monarch_on_loopback(files: Files) -> Files:
    """No test may reach the authors' endpoints."""
    for host, loopback in _MONARCH_HOSTS.items():
        files = {name: content.replace(host, loopback) for name, content in files.items()}
    return files


def riverbench_stream(files: Files) -> Files:
    """The samples `DATASET/.../sample_N.ttl`, one after the other, as `DATASET.ttl`."""
    streams: Files = {}
    for name, content in sorted(files.items()):
        path = PurePosixPath(name)
        stream = path.parts[0] + path.suffix
        streams[stream] = streams.get(stream, b"") + content
    return streams


def park_and_ride_page(files: Files) -> Files:
    (page,) = files.values()
    return {"park-and-ride-page.ttl": page}


DERIVATIONS: dict[str, Callable[[Files], Files]] = {
    each.__name__: each
    for each in (
        w3c_cases,
        shacl_queries,
        kobe_queries,
        lubm_queries,
        csparql_cases,
        monarch_on_loopback,
        riverbench_stream,
        park_and_ride_page,
    )
}
"""Each raises `ValueError` or `SyntaxError` for files that are not as it expects."""
