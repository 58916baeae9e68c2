"""RDF/XML. A piece is a child of `rdf:RDF`.

Expat reads the XML, as it knows line numbers and refuses entity bombs. pyoxigraph gets each piece written again,
with entities expanded and no document type. External entities are never read.
"""

from collections.abc import Iterator
from typing import BinaryIO, NoReturn
from xml.parsers import expat

from pyoxigraph import RdfFormat, parse

from sparqlwatch.connectors.rdf import pieces
from sparqlwatch.connectors.rdf.pieces import Item, Origin, Run
from sparqlwatch.model.terms import RDF

_TEXT = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "\r": "&#13;"})
_ATTRIBUTE = str.maketrans({"&": "&amp;", "<": "&lt;", '"': "&quot;", "\r": "&#13;", "\n": "&#10;", "\t": "&#9;"})


def read(stream: BinaryIO, origin: Origin) -> Iterator[Item]:
    cutter = _Cutter(origin)
    count = 0
    while True:
        block = stream.read(2**16)
        failure = None
        try:
            cutter.xml.Parse(block, not block)
        except expat.ExpatError as error:
            failure = origin.error(error.lineno, f"malformed XML: {expat.ErrorString(error.code)}")
        for line, text in cutter.finished:
            count += 1
            yield _parse(text, line, count, origin)
        cutter.finished.clear()
        if failure:
            raise failure
        if not block:
            return


def _parse(text: bytes, line: int, count: int, origin: Origin) -> Item:
    try:
        quads = pieces.Collector(len(text)).add(parse(text, RdfFormat.RDF_XML, base_iri=origin.base))
    except pieces.PARSE_ERRORS as error:
        return pieces.flaw(error, text, line)._replace(line=line)
    return Run(None, pieces.settle_labels(quads, text, count), whole=True)


class _Cutter:
    def __init__(self, origin: Origin) -> None:
        self.finished: list[tuple[int, bytes]] = []
        self._origin = origin
        self._root = ("", "")
        self._depth = self._top = self._line = self._size = 0
        self._parts: list[str] = []
        self.xml = expat.ParserCreate("utf-8")
        self.xml.buffer_text = True
        self.xml.StartElementHandler = self._start
        self.xml.EndElementHandler = self._end
        self.xml.CharacterDataHandler = self._text
        self.xml.ExternalEntityRefHandler = lambda *_: self._refuse("external XML entities are not read")
        self.xml.SkippedEntityHandler = lambda name, _: self._refuse(f"the entity &{name}; is not declared in the file")

    def _refuse(self, cause: str) -> NoReturn:
        raise self._origin.error(self.xml.CurrentLineNumber, cause)

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        if self._depth >= pieces.MAX_DEPTH:
            self._refuse(pieces.TOO_DEEP)
        prefix, _, local = name.rpartition(":")
        if any(key.endswith(("parseType", "annotation", "annotationNodeID")) for key in attributes):
            self._check_version(attributes)
        written = "".join(f' {key}="{value.translate(_ATTRIBUTE)}"' for key, value in attributes.items())
        if self._depth == 0 and local == "RDF" and attributes.get(f"xmlns:{prefix}".rstrip(":")) == RDF:
            self._root, self._top = (f"<{name}{written}>", f"</{name}>"), 1
        else:
            if self._depth == self._top:
                self._line = self.xml.CurrentLineNumber
            self._add(f"<{name}{written}>")
        self._depth += 1

    def _check_version(self, attributes: dict[str, str]) -> None:
        for key, value in attributes.items():
            if key in ("rdf:annotation", "rdf:annotationNodeID") or (key.endswith(":parseType") and value == "Triple"):
                self._refuse(pieces.TRIPLE_TERMS)

    def _end(self, name: str) -> None:
        self._depth -= 1
        if self._depth >= self._top:
            self._add(f"</{name}>")
        if self._depth == self._top:
            self.finished.append((self._line, "".join([self._root[0], *self._parts, self._root[1]]).encode()))
            self._parts, self._size = [], 0

    def _text(self, text: str) -> None:
        if self._depth > self._top:
            self._add(text.translate(_TEXT))
        elif text.strip():
            self._refuse(f"unexpected text {text.strip()[:40]!r} between resources")

    def _add(self, part: str) -> None:
        self._parts.append(part)
        self._size += len(part)
        if self._size > pieces.MAX_PIECE_BYTES:
            self._refuse(pieces.TOO_LONG)
