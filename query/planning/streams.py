"""The streams and windows that a query declares."""

from itertools import chain
from urllib.parse import urljoin

from msgspec import Struct

from sparqlwatch.model.errors import QueryError, UserError
from sparqlwatch.model.inputs import Stream, Window
from sparqlwatch.model.locations import Source, source_of
from sparqlwatch.model.marked_events import GENERATED_AT
from sparqlwatch.model.terms import Term, iri
from sparqlwatch.model.times import parse_duration, parse_moment
from sparqlwatch.query import algebra as a
from sparqlwatch.query import traversal as t
from sparqlwatch.query.planning.request import Request

_FAR_FUTURE = 253_370_764_800_000
"""Ends a source at what it holds now, with the events that are stamped ahead of the clock."""


class Streaming(Struct, frozen=True):
    """`named` gives the index of each named window, and `live` are those of the dataset (see `Graphs`)."""

    streams: tuple[Stream, ...] = ()
    windows: tuple[Window, ...] = ()
    named: dict[Term, int] = {}
    live: tuple[int | None, ...] = ()

    def event_times(self, pattern: a.Pattern) -> frozenset[a.Triple]:
        """The triples that ask for the time of a GRAPH's name. If that is an event's, they match its own time."""
        if not self.streams:
            return frozenset()
        given = (stream.time_predicate.strip("<>") for stream in self.streams if stream.time_predicate)
        predicates, parts = set(map(iri, (GENERATED_AT, *given))), list(t.walk(pattern, into_services=False))
        names = {part.name for part in parts if isinstance(part, a.Graph)}
        return frozenset(
            triple
            for triple in chain.from_iterable(part.triples for part in parts if isinstance(part, a.Bgp))
            if triple.subject in names and triple.predicate in predicates
            if isinstance(triple.object, a.Variable) and triple.object != triple.subject
        )


def declare(query: a.Query, request: Request) -> Streaming:
    declared = query.windows
    if request.history:
        declared = _whole_streams(query, request)
    elif query.streams and declared:
        raise QueryError(
            f"the stream {query.streams[0]} has no window, and others have one: a query either has windows on all "
            "its streams, or is a subscription with none"
        )
    names = list(dict.fromkeys((*(window.stream for window in declared), *query.streams)))
    if not names:
        return Streaming()
    streams = tuple(_stream(name[1:-1], query.base, request) for name in names)
    sources = {source_of(stream.location) for stream in streams}
    if request.options.sort and Source.FILE not in sources:
        raise UserError("--sort is for streams that are files: in others, --lateness lets events be out of order")
    if request.options.rate is not None and not sources & {Source.FILE, Source.TOPIC}:
        raise UserError("--rate is for streams that are files")
    if request.history and Source.MQTT in sources:
        raise UserError("an MQTT topic has no history to query")
    if not declared:
        return Streaming(streams, live=(None,))
    windows = {
        window: Window(names.index(window.stream), window.range, window.step, window.unit) for window in declared
    }
    distinct = list(dict.fromkeys(windows.values()))
    named = {window.name: distinct.index(own) for window, own in windows.items() if window.name}
    live = dict.fromkeys(distinct.index(own) for window, own in windows.items() if not window.name)
    return Streaming(streams, tuple(distinct), named, tuple(live))


def _whole_streams(query: a.Query, request: Request) -> tuple[a.WindowDeclaration, ...]:
    if query.windows:
        raise QueryError("a query over history has no windows: to replay windows from the past, add it with --since")
    names = query.streams or tuple(f"<{name.strip('<>')}>" for name in request.options.stream)
    if not names:
        raise QueryError("the query names no stream whose history to read: write FROM STREAM <iri>, or give --stream")
    return tuple(a.WindowDeclaration(None, name, 0, 0) for name in names)


def _stream(name: str, base: str | None, request: Request) -> Stream:
    options = request.options
    given = {key.strip("<>"): location for key, location in options.stream.items()}
    relative = (location for key, location in given.items() if base and urljoin(base, key) == name)
    location = request.locate(name, given.get(name) or next(relative, None))
    source = source_of(location)
    if options.rate is not None and not 0 < options.rate < float("inf"):
        raise UserError(f"--rate is {options.rate}, and must be a number of triples a second above 0")
    return Stream(
        iri=name,
        location=location,
        format=options.stream_format,
        time_predicate=options.time_predicate,
        lateness=parse_duration(options.lateness) if options.lateness else 0,
        rate=options.rate,
        since=since_of(request),
        until=_FAR_FUTURE if request.history and source is not Source.FILE else None,
        time_unit=options.time_unit,
        sort=options.sort and source is Source.FILE,
        splits=request.parallelism if source is Source.TOPIC else 1,
    )


def since_of(request: Request) -> int | None:
    return parse_moment(request.options.since, request.now) if request.options.since else None
