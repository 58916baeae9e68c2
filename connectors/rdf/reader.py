"""From bytes in any syntax to runs of quads.

The same bytes always give the same items, blank node labels included, so a reader may resume by skipping. Terms
keep their lexical forms. A flaw is yielded where the syntax lets reading go on, and is otherwise a `UserError`.
"""

from collections.abc import Generator, Iterator
from typing import BinaryIO

from pyoxigraph import NamedNode, RdfFormat

from sparqlwatch.connectors import text
from sparqlwatch.connectors.rdf import json_ld, lines, parts, rdf_xml, turtle
from sparqlwatch.connectors.rdf.formats import Format, is_jelly, sniff
from sparqlwatch.connectors.rdf.pieces import Flaw, Item, Later, Origin, Run
from sparqlwatch.model.errors import UserError


def read_items(stream: BinaryIO, syntax: Format | None, origin: Origin) -> Generator[Item, None, None]:
    """`stream` may be gzipped and in any marked encoding. With no `syntax`, its first bytes decide."""
    damage: list[UserError] = []
    head, stream = text.peek(text.decompressed(stream, origin.name, damage))
    try:
        if syntax is Format.JELLY or (syntax is None and is_jelly(head)):
            from sparqlwatch.connectors.rdf import jelly  # Its protocol buffers are slow to import.

            yield from jelly.JellyStream().read(stream, origin)
        else:
            head, stream = text.peek(text.as_utf8(stream, origin.name))
            yield from read_utf8(stream, syntax or sniff(head), origin)
    except UserError as error:
        damage.append(error)
    if damage:
        raise damage[0]


def read_utf8(stream: BinaryIO, syntax: Format, origin: Origin) -> Iterator[Item]:
    if origin.base is not None:
        try:
            NamedNode(origin.base)
        except ValueError as error:
            raise origin.error(None, f"the base {origin.base[:100]!r} is not an absolute IRI: {error}") from None
    return parts.parsed(_entries(stream, syntax, origin), origin)


def _entries(stream: BinaryIO, syntax: Format, origin: Origin) -> Iterator[Item | Later]:
    match syntax:
        case Format.JSON_LD:
            return json_ld.read(stream, origin)
        case Format.RDF_XML:
            return rdf_xml.read(stream, origin)
        case Format.TRIG | Format.TURTLE:
            return turtle.read(stream, RdfFormat.TRIG if syntax is Format.TRIG else RdfFormat.TURTLE, origin)
        case _:
            return lines.read(stream, RdfFormat.N_TRIPLES if syntax is Format.N_TRIPLES else RdfFormat.N_QUADS, origin)


def flawless(items: Iterator[Item], origin: Origin) -> Iterator[Run]:
    for item in items:
        if isinstance(item, Flaw):
            raise origin.error(item.line, item.cause)
        yield item
