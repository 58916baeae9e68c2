"""Static RDF. A document is read whole or not at all: its first flaw is a `UserError` with the name and line."""

import io
from collections.abc import Iterator
from pathlib import Path

from sparqlwatch.connectors.rdf.formats import Format, is_jelly, of_file_name, sniff
from sparqlwatch.connectors.rdf.pieces import Origin
from sparqlwatch.connectors.rdf.reader import flawless, read_items, read_utf8
from sparqlwatch.connectors.text import MAX_BYTES, decode_text, read_bytes
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.fingerprint import fingerprint
from sparqlwatch.model.options import Document
from sparqlwatch.model.plain_quads import term_triples
from sparqlwatch.model.terms import Term


def load_document(path: str | Path, graph: str | None = None) -> Document:
    """A file as text that can be sent to the service. Jelly, which is not text, becomes N-Quads."""
    name, data = str(path), read_bytes(path)
    if (of_file_name(name) or (Format.JELLY if is_jelly(data[:1024]) else None)) is Format.JELLY:
        content = _jelly_as_text(data, Origin(name))
    else:
        content = decode_text(data, name)
    return Document(name, content, graph, Path(path).absolute().as_uri())


def _jelly_as_text(data: bytes, origin: Origin) -> str:
    text = io.StringIO()
    for run in flawless(read_items(io.BytesIO(data), Format.JELLY, origin), origin):
        for quad in run.quads:
            text.write(f"{quad} .\n")
            if text.tell() > MAX_BYTES:
                raise origin.error(None, f"larger than the limit of {MAX_BYTES:,} bytes, counted as N-Quads")
    return text.getvalue()


def document_quads(
    document: Document, contexts: tuple[str, ...] = ()
) -> Iterator[tuple[Term, Term, Term, Term | None]]:
    """The statements, which may repeat. Those of the default graph have the graph None, whatever `document.graph`.

    Blank nodes belong to this document alone, and are the same at each call. Remote JSON-LD contexts are fetched
    only from under the URL prefixes in `contexts`.
    """
    origin = Origin(document.name, document.base, contexts)
    try:
        data = document.content.removeprefix("\ufeff").encode()
    except UnicodeEncodeError as error:
        raise UserError(f"{document.name}: not Unicode text: {error.reason}") from None
    syntax = of_file_name(document.name) or sniff(data[:65_536])
    prefix = f"_:d{fingerprint(document.name, document.graph, data)[:16]}_"

    def scoped(term: Term) -> Term:
        return prefix + term[2:] if term[0] == "_" else term

    for run in flawless(
        read_utf8(io.BytesIO(data), Format.N_QUADS if syntax is Format.JELLY else syntax, origin), origin
    ):
        graph = run.graph and scoped(run.graph)
        for subject, predicate, value in term_triples(run.quads):
            yield scoped(subject), predicate, scoped(value), graph
