"""Keeps a graph in another store equal to a query's result, with one request for each event.

A request does the same when it is sent again. Blank nodes become IRIs, since DELETE DATA cannot name one.
"""

import re
from collections.abc import Iterable
from urllib.parse import quote

from sparqlwatch.model import terms
from sparqlwatch.model.destinations import Destination
from sparqlwatch.model.endpoint_settings import EndpointSettings
from sparqlwatch.model.events import TRIPLE_VARIABLES, Entry, decode_event
from sparqlwatch.service.destinations.posting import Poster
from sparqlwatch.service.destinations.sender import Sender

_AFTER_BACKSLASH = re.compile(r"\\\\([uU])?|\\.")


class SparqlUpdate(Sender):
    def __init__(self, destination: Destination, settings: EndpointSettings) -> None:
        super().__init__()
        self._destination, self._poster = destination, Poster(destination.sparql_update or "", settings)

    def send_event(self, parts: list[bytes]) -> None:
        events = list(map(decode_event, parts))
        graph = terms.iri(self._destination.graph_of(events[-1].query))
        operations = [f"DROP SILENT GRAPH {graph}"] if events[-1].kind == "snapshot" else []
        removed = _triples(entry for event in events for entry in event.removed)
        added = _triples(entry for event in events for entry in event.added)
        for verb, triples in (("DELETE", removed), ("INSERT", added)):
            operations += [f"{verb} DATA {{ GRAPH {graph} {{\n{triples}}} }}"] if triples else []
        if operations:
            self._poster.post(
                " ;\n".join(operations).encode(), {"Content-Type": "application/sparql-update; charset=utf-8"}
            )

    def close(self) -> None:
        self._poster.close()


def _triples(entries: Iterable[Entry]) -> str:
    return "".join(f"{' '.join(_written(entry.row[place]) for place in TRIPLE_VARIABLES)} .\n" for entry in entries)


def _written(term: terms.JsonTerm) -> str:
    """An endpoint may have given any text as an IRI or a language tag."""
    match term["type"]:
        case "uri":
            return _iri(term["value"])
        case "bnode":
            return _iri(f"urn:sparqlwatch:node:{term['value']}")
        case "triple":
            return terms.triple(*(_written(term["value"][place]) for place in TRIPLE_VARIABLES))
    # Some servers read \\u escapes before anything else, and would find one in an escaped backslash before a u.
    text = _AFTER_BACKSLASH.sub(
        lambda found: f"\\\\\\u{ord(found[1]):04X}" if found[1] else found[0], terms.literal(term["value"])
    )
    if language := "--".join(filter(None, (term.get("xml:lang"), term.get("its:dir")))):
        return f"{text}@{re.sub(r'[^A-Za-z0-9-]', '-', language)}"
    return f"{text}^^{_iri(term['datatype'])}" if "datatype" in term else text


def _iri(text: str) -> str:
    return terms.iri(terms.NOT_IN_IRI.sub(lambda found: quote(found[0]), text))
