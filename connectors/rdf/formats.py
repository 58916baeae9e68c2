"""The RDF syntaxes, and how one is chosen."""

import re
from enum import StrEnum
from functools import lru_cache
from pathlib import PurePath

from sparqlwatch.model.errors import UserError


class Format(StrEnum):
    N_QUADS = "nquads"
    TRIG = "trig"
    JSON_LD = "jsonld"
    TURTLE = "turtle"
    N_TRIPLES = "ntriples"
    RDF_XML = "rdfxml"
    JELLY = "jelly"


_EXTENSIONS = {
    **{member.value: member for member in Format},
    "nq": Format.N_QUADS,
    "nt": Format.N_TRIPLES,
    "ttl": Format.TURTLE,
    "json": Format.JSON_LD,
    "jsonl": Format.JSON_LD,
    "ndjson": Format.JSON_LD,
    "rdf": Format.RDF_XML,
    "xml": Format.RDF_XML,
}
_MEDIA_TYPES = {
    "application/n-quads": Format.N_QUADS,
    "text/x-nquads": Format.N_QUADS,
    "application/trig": Format.TRIG,
    "application/x-trig": Format.TRIG,
    "application/ld+json": Format.JSON_LD,
    "application/json": Format.JSON_LD,
    "text/turtle": Format.TURTLE,
    "application/x-turtle": Format.TURTLE,
    "application/n-triples": Format.N_TRIPLES,
    "application/rdf+xml": Format.RDF_XML,
    "application/xml": Format.RDF_XML,
    "text/xml": Format.RDF_XML,
    "application/x-jelly-rdf": Format.JELLY,
}

# A frame's length, if delimited, then a row that holds the stream's options, which open with a small field.
_JELLY = re.compile(rb"(?:[\x80-\xff]{0,4}[\x00-\x7f])?\n[\x80-\xff]?.\n[\x80-\xff]?.(?:\n.{1,300}?)?\x10[\1-\3]", re.S)
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x1f]")
_JSON = re.compile(rb'\s*(?:\[\s*)?\{\s*(?:"|\}\s*\]?\s*$)|\s*\[\s*\]\s*$')
_XML = re.compile(rb"\s*<(?:\?xml\s|!--|!DOCTYPE|[\w:.-]+\s+[\w:.-]+\s*=)")
_TERM = rb'(?:<[A-Za-z][\w+.-]*:[^>\n]*>|_:\S+|"(?:[^"\\\n]|\\.)*"(?:\^\^<[^>\n]*>|@[\w-]+)?)'
_QUAD_LINE = re.compile(rb"^[ \t]*(?:%s[ \t]+){3}(?:<[^>\s]*>|_:\S+)[ \t]*\." % _TERM, re.M)


def named_format(name: str) -> Format:
    """The format that a user names: `trig`, `N-Quads`, `ttl`, or a media type."""
    found = of_media_type(name) or _EXTENSIONS.get(re.sub(r"[-_/. ]", "", name.lower()))
    if found is None:
        raise UserError(f"{name[:40]!r} is not an RDF format: choose from {', '.join(Format)}")
    return found


def of_media_type(media_type: str | None) -> Format | None:
    """None for types that say nothing, such as `text/plain`."""
    return _MEDIA_TYPES.get((media_type or "").partition(";")[0].strip().lower())


@lru_cache(256)
def chosen(option: str | None, content_type: str | None) -> Format | None:
    return of_media_type(content_type) or (named_format(option) if option else None)


def of_file_name(name: str) -> Format | None:
    return _EXTENSIONS.get(PurePath(name.lower().removesuffix(".gz")).suffix[1:])


def is_jelly(head: bytes) -> bool:
    return _JELLY.match(head) is not None


def is_binary(data: bytes) -> bool:
    """Whether it has a control character that text has in no encoding. Every frame of Jelly has."""
    return _CONTROL.search(data) is not None and not data.startswith((b"\xff\xfe", b"\xfe\xff", b"\0\0\xfe\xff"))


def sniff(head: bytes) -> Format:
    """The format of UTF-8 text that starts so. TriG also reads Turtle and N-Triples."""
    if _JSON.match(head):
        return Format.JSON_LD
    if _XML.match(head):
        return Format.RDF_XML
    return Format.N_QUADS if _QUAD_LINE.search(head) else Format.TRIG
