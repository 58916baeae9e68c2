"""The formats of changes: RDF Patch, INSERT DATA and DELETE DATA, and Wikibase's `rdf_change` JSON.

Enters: a document or a record. Leaves: `model.changes`, and a rejection in place of what could not be read.
"""

import re
from collections.abc import Iterator
from typing import BinaryIO

from sparqlwatch.connectors import text
from sparqlwatch.connectors.changes import patch, update, wikibase
from sparqlwatch.connectors.rdf.pieces import MAX_PIECE_BYTES, Origin
from sparqlwatch.model.changes import Change
from sparqlwatch.model.stream_events import Rejected

_NOTHING = re.compile(rb"(?:\s++|#[^\r\n]*+)*+")
_PATCH = re.compile(rb"(?:T[XBCA]\b|(?:H|P[AD])\s|[AD]\s*[<_])")
_UPDATE = re.compile(
    rb"(?i)(?:(?:prefix\s[^<]*+|base\s*+)<[^>]*+>(?:\s++|#[^\r\n]*+)*+)*+"
    rb"(?:insert|delete|clear|drop|load|create|with|add|move|copy|\Z)"
)
_HEAD_BYTES = 2**16


def read(content: BinaryIO, origin: Origin, identity: str, limit: int = text.MAX_BYTES) -> Iterator[Change | Rejected]:
    """The first bytes tell the format. `identity` tells this input from all others. Raises `UserError`.

    `limit` is for what must be held whole: an update request, or JSON that is not in lines.
    """
    content = text.as_utf8(text.decompressed(content, origin.name), origin.name)
    head = content.read(_HEAD_BYTES) + content.readline(MAX_PIECE_BYTES)
    content, start = text.rewound(head, content), head[len(_NOTHING.match(head)[0]) :]  # type: ignore[index]
    if _PATCH.match(start) or not start:
        yield from patch.read(content, origin)
    elif start[:1] in b"{[":
        yield from wikibase.read(content, origin, limit)
    elif _UPDATE.match(start):
        yield from update.read(text.read_limited(content, origin.name, limit), origin, identity)
    else:
        cause = "this is not RDF Patch, INSERT DATA or DELETE DATA, or Wikibase's rdf_change JSON"
        raise origin.error(
            head.count(b"\n", 0, len(head) - len(start)) + 1, f"{cause}. Plain RDF is for --data or --stream"
        )
