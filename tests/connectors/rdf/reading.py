"""Short ways to read events, and to compare RDF with what pyoxigraph reads."""

import pyoxigraph

from sparqlwatch.connectors.rdf import EventFile, Record, RecordParser
from sparqlwatch.model.inputs import Stream
from sparqlwatch.model.stream_events import Rejected
from sparqlwatch.model.stream_settings import StreamSettings

EX = "http://example.org/"
AT = "<http://www.w3.org/ns/prov#generatedAtTime>"
PREFIXES = f"@prefix : <{EX}> . @prefix prov: <http://www.w3.org/ns/prov#> .\n"


def file_events(path, content=None, *, time=None, settings=None, **stream):
    if content is not None:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    file = EventFile(Stream(EX + "stream", str(path), **stream), settings or StreamSettings(), time)
    try:
        return list(file.events())
    finally:
        file.close()


def record_events(value, content_type=None, settings=None, name="<urn:record>", **stream):
    value = value.encode() if isinstance(value, str) else value
    stream = Stream(EX + "stream", "kafka:topic", **stream)
    return RecordParser(stream, settings or StreamSettings(), {}).parse([Record(value, content_type, name, 99)])[0]


def outline(items):
    """Each event as (local name, time, number of triples), and each rejection as None."""
    return [
        None if isinstance(item, Rejected) else (item.name.strip("<>").removeprefix(EX), item.time, len(item.triples()))
        for item in items
    ]


def canonical(quads):
    """Equal for isomorphic datasets. Takes pyoxigraph quads, or tuples of terms."""
    text = "".join(f"{' '.join(filter(None, quad)) if isinstance(quad, tuple) else quad} .\n" for quad in quads)
    dataset = pyoxigraph.Dataset(pyoxigraph.parse(text, pyoxigraph.RdfFormat.N_QUADS))
    dataset.canonicalize(pyoxigraph.CanonicalizationAlgorithm.UNSTABLE)
    return sorted(map(str, dataset))
