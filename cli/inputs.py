"""From what the user typed to queries, options and settings. Every mistake is found here, before Flink starts."""

import dataclasses
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from rich.cells import cell_len

from sparqlwatch.cli.console import harmless, say
from sparqlwatch.cli.flags import QueryFlags
from sparqlwatch.connectors.config import load_settings, with_kafka
from sparqlwatch.connectors.text import read_text
from sparqlwatch.model.errors import QueryError, UserError
from sparqlwatch.model.locations import STANDARD_INPUT, source_of, split_remote
from sparqlwatch.model.option_lines import option_lines, without_rivals
from sparqlwatch.model.options import Document, Options
from sparqlwatch.model.settings import Settings
from sparqlwatch.model.times import parse_duration
from sparqlwatch.model.topics import KAFKA, stream_topic
from sparqlwatch.service.errors import ServiceError

_QUERY_BYTES = 16 * 2**20
_QUERY_SUFFIXES = (".rq", ".sparql", ".rspql")
_CONTEXT = 50


class QueryText(NamedTuple):
    """`root` is the folder that was named, or else the file's own."""

    id: str
    path: Path
    text: str
    root: Path | None = None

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


def read_queries(paths: Sequence[Path], may_be_none: bool = False) -> list[QueryText]:
    queries: dict[str, QueryText] = {}
    for path, root in (
        (file, each) if each.is_dir() else (file, None) for each in paths for file in _query_files(each)
    ):
        query_id = os.fsencode(path.stem).decode(errors="replace")
        if query_id in queries:
            raise UserError(f"{queries[query_id].path} and {path} would both have the id {query_id!r}: rename one")
        queries[query_id] = QueryText(query_id, path, read_text(path, _QUERY_BYTES), root)
    if not (queries or may_be_none):
        raise UserError(f"{paths[0]} has no query file")
    return list(queries.values())


def read_query(path: Path) -> QueryText:
    if path.is_dir():
        raise UserError(f"{path} is a folder, and this command takes one query")
    return read_queries([path])[0]


def _query_files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]

    def refuse(error: OSError) -> None:
        raise UserError(f"{error.filename}: {error.strerror}")

    files = []
    for folder, folders, names in os.walk(path, onerror=refuse):
        folders[:] = sorted(name for name in folders if name[0] != ".")
        files += [
            Path(folder, name) for name in sorted(names) if name[0] != "." and name.lower().endswith(_QUERY_SUFFIXES)
        ]
    for file in files:
        if not file.resolve().is_relative_to(path.resolve()):
            raise UserError(f"{file} is a link to a file outside {path}")
    return files


def read_settings(config: Path | None, kafka: str | None = None, prefix: str | None = None) -> Settings:
    return with_kafka(load_settings(config), servers=kafka or None, prefix=prefix)


def duration(flag: str, text: str | None) -> int | None:
    try:
        return None if text is None else parse_duration(text)
    except UserError as error:
        raise UserError(f"{flag}: {error}") from None


def with_own_options(flags: QueryFlags, query: QueryText) -> QueryFlags:
    """With those of the query's `#+` lines that the command line does not give. They count as given."""
    with query.blamed():
        lines = option_lines(query.text)
        values = without_rivals(lines.values, set(flags.given))
        for name in values.keys() & {"data", "catalog", "stream"}:
            values[name] = [_beside(query, text, name != "catalog") for text in values[name]]
        if "changes" in values:
            values["changes"] = _beside(query, values["changes"], is_mapping=False)
    for warning in lines.warnings:
        say(f"{query.path}: warning: {warning}")
    return dataclasses.replace(flags, **values, given=flags.given | values.keys())


def _beside(query: QueryText, text: str, is_mapping: bool) -> str:
    """A query file may have come from anyone, so it names only files that came with it, and no hidden ones."""
    if source_of(text).is_remote if not is_mapping else split_remote(text):
        return text
    name, mark, place = text.rpartition("=") if is_mapping else ("", "", text)
    root, path = (query.root or query.path.parent).resolve(), query.path.parent / place
    if not path.resolve().is_relative_to(root) or any(
        part[0] == "." for part in path.resolve().relative_to(root).parts
    ):
        raise UserError(
            f"a #+ line names {place[:100]!r}, which is hidden or outside {root}: give it on the command line"
        )
    return f"{name}{mark}{os.path.normpath(path) if place != STANDARD_INPUT else path.absolute()}"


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
    values = {name: value for name, value in vars(flags).items() if name != "given"}
    lists = {"key": tuple(flags.key or ()), "to": tuple(flags.to or ())}
    return Options(**{**values, **documents, **lists, "stream": streams, "changes": changes})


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
    return _loaded(graph, path, os.path.abspath(path), os.path.exists(path) and os.stat(path).st_mtime_ns)


@lru_cache(16)
def _loaded(graph: str | None, path: str, *_version: object) -> Document:
    """Many queries may name one file."""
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
