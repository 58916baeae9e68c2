"""From what the user typed to queries, options and settings. Every mistake is found here, before Flink starts."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from rich.cells import cell_len

from sparqlwatch.cli.console import harmless
from sparqlwatch.cli.flags import QueryFlags
from sparqlwatch.connectors.config import load_settings, with_kafka
from sparqlwatch.connectors.text import read_text
from sparqlwatch.model.errors import QueryError, UserError
from sparqlwatch.model.locations import STANDARD_INPUT, source_of
from sparqlwatch.model.options import Document, Options
from sparqlwatch.model.settings import Settings
from sparqlwatch.model.times import parse_duration
from sparqlwatch.model.topics import KAFKA, stream_topic
from sparqlwatch.service.errors import ServiceError

_QUERY_BYTES = 16 * 2**20
_CONTEXT = 50


class QueryText(NamedTuple):
    id: str
    path: Path
    text: str

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Mistakes that are found inside name this file, and show their place in it."""
        try:
            yield
        except (QueryError, ServiceError) as error:
            if isinstance(error, ServiceError) and error.status not in (400, 413):
                raise
            raise UserError(self.describe(str(error), error.line, error.column)) from None
        except UserError as error:
            raise UserError(self.describe(str(error))) from None

    def describe(self, message: str, line: int | None = None, column: int | None = None) -> str:
        lines = self.text.split("\n")
        if line is None or column is None or not 1 <= line <= len(lines):
            return f"{self.path}: {message}"
        text = lines[line - 1].replace("\t", " ")
        before = harmless(("…" if column - 1 > _CONTEXT else "") + text[: column - 1][-_CONTEXT:])
        after = text[column - 1 :][:_CONTEXT] + ("…" if len(text) - column >= _CONTEXT else "")
        return f"{self.path}: {message}\n  {before}{after}\n  {' ' * cell_len(before)}^"


def read_queries(paths: Sequence[Path]) -> list[QueryText]:
    queries: dict[str, QueryText] = {}
    for path in paths:
        query_id = os.fsencode(path.stem).decode(errors="replace")
        if query_id in queries:
            raise UserError(f"{queries[query_id].path} and {path} would both have the id {query_id!r}: rename one")
        queries[query_id] = QueryText(query_id, path, read_text(path, _QUERY_BYTES))
    return list(queries.values())


def read_settings(config: Path | None, kafka: str | None = None, prefix: str | None = None) -> Settings:
    return with_kafka(load_settings(config), servers=kafka or None, prefix=prefix)


def duration(flag: str, text: str | None) -> int | None:
    try:
        return None if text is None else parse_duration(text)
    except UserError as error:
        raise UserError(f"{flag}: {error}") from None


def read_options(flags: QueryFlags, prefix: Callable[[], str]) -> Options:
    """`prefix` gives that of the Kafka topics, if a stream needs it."""
    duration("--every", flags.every)
    duration("--lateness", flags.lateness)
    check_rate(flags.rate)
    documents = {
        "catalog": tuple(_document(None, str(path)) for path in flags.catalog or ()),
        "data": tuple(_document(*split_mapping(text)) for text in flags.data or ()),
    }
    streams, changes = _streams(flags.stream or (), prefix), flags.changes
    changes = _place("--changes", changes) if changes and os.path.lexists(changes) else changes
    if [changes, *streams.values()].count(STANDARD_INPUT) > 1:
        raise UserError("only one of --changes and --stream can read the standard input")
    return Options(**{**vars(flags), **documents, "stream": streams, "changes": changes})


def check_rate(rate: float | None) -> None:
    if rate is not None and not 0 < rate < 1e12:
        raise UserError("--rate must be a number of triples a second, above 0")


def split_mapping(text: str) -> tuple[str | None, str]:
    """`IRI=PLACE` or `PLACE`. Both may hold `=`, so it is split before a topic, a URL or a file that exists."""
    if "=" not in text or os.path.exists(text):
        return None, text
    cuts = [(text[:index], os.path.expanduser(text[index + 1 :])) for index, mark in enumerate(text) if mark == "="]
    name, place = next((cut for cut in cuts if source_of(cut[1]).is_remote or os.path.exists(cut[1])), cuts[-1])
    return name.removeprefix("<").removesuffix(">"), place


def _document(graph: str | None, path: str) -> Document:
    from sparqlwatch.connectors.rdf import load_document

    return load_document(path, graph)


def _streams(mappings: Sequence[str], prefix: Callable[[], str]) -> dict[str, str]:
    streams: dict[str, str] = {}
    for text in mappings:
        iri, place = split_mapping(text)
        if not iri or not place:
            raise UserError(f"--stream {text}: write IRI=FILE, IRI=kafka:TOPIC or IRI=URL")
        if iri in streams:
            raise UserError(f"--stream gives {iri} twice")
        streams[iri] = KAFKA + stream_topic(iri, prefix()) if place == KAFKA else _place(f"--stream {iri}", place)
    return streams


def _place(flag: str, place: str) -> str:
    if place == STANDARD_INPUT or source_of(place).is_remote:
        return place
    if not os.access(place, os.R_OK):
        raise UserError(f"{flag}: {place}: no such file, or it cannot be read")
    return os.path.join(os.path.abspath(place), "") if os.path.isdir(place) else os.path.abspath(place)
