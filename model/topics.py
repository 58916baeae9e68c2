"""Kafka topics that carry RDF streams, and what their records look like.

A record's value is one RDF document, which holds one or more events. Its `content-type` header names the
format; without one the stream's format is used, and failing that the value is sniffed. An event with no time
of its own takes the record's timestamp, and triples outside any named graph are one event that is named after
the record. Retention goes by the record's timestamp, so publishers leave it at the time of sending.
"""

import re

from sparqlwatch.model.fingerprint import fingerprint
from sparqlwatch.model.terms import Term, iri

KAFKA = "kafka:"
"""What the location of a stream in Kafka starts with."""
DEFAULT_PREFIX = "sparqlwatch"
PREFIX_PATTERN = r"\A[A-Za-z0-9][A-Za-z0-9._-]{0,99}\Z"
CONTENT_TYPE = "content-type"


def stream_topic(stream_iri: str, prefix: str = DEFAULT_PREFIX) -> str:
    """The topic for events published to this stream: readable, legal, and different for each IRI."""
    words = re.findall(r"[A-Za-z0-9]+", re.sub(r"^https?://", "", stream_iri))
    return f"{prefix}.stream.{'-'.join([*words, fingerprint(stream_iri)[:12]])[-120:].lstrip('-')}"


def topic_of(location: str) -> str | None:
    """The topic of a stream's location, or None if that is a file."""
    return location.removeprefix(KAFKA) if location.startswith(KAFKA) else None


def record_name(topic: str, partition: int, offset: int) -> Term:
    return iri(f"urn:kafka:{topic}:{partition}:{offset}")
