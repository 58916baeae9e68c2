"""A client of a running service. Rows are dicts of rdflib terms, with lexical forms just as they came."""

from __future__ import annotations

import builtins
import os
import time
from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, Any, TypeAlias

from sparqlwatch.model.events import Binding, Entry, Event, Kind, State
from sparqlwatch.model.reports import EndpointReport
from sparqlwatch.service.access import TOKEN_VARIABLE
from sparqlwatch.service.errors import ServiceError
from sparqlwatch.service.results import solutions
from sparqlwatch.service.schema import (
    DEFAULT_URL,
    DestinationInfo,
    Destinations,
    Endpoints,
    Explanation,
    Health,
    History,
    Outcome,
    Outcomes,
    Published,
    QueryInfo,
    QueryPage,
)
from sparqlwatch.service.transport import Transport, path, server_sent_events

if TYPE_CHECKING:
    from sparqlwatch.service.rdflib_terms import Value

__all__ = ["Client", "ServiceError", "Update"]

SERVER_VARIABLE = "SPARQLWATCH_SERVER"
Row: TypeAlias = "dict[str, Value]"


@dataclass(frozen=True)
class Update:
    """One whole event. The lists have each copy of a row. `parts` are the messages, with provenance and positions."""

    kind: Kind
    removed: list[Row]
    added: list[Row]
    state: State | None
    message: str | None
    parts: list[Event]


class Client:
    """`url` and `token` default to SPARQLWATCH_SERVER and SPARQLWATCH_TOKEN. Threads may share a client."""

    def __init__(self, url: str | None = None, token: str | None = None, timeout: float = 120) -> None:
        url = url or os.environ.get(SERVER_VARIABLE) or DEFAULT_URL
        self._http = Transport(url, token or os.environ.get(TOKEN_VARIABLE), timeout)
        self.url = self._http.url

    def health(self) -> Health:
        """Raises `ServiceError` unless queries are being served."""
        return self._http.json("GET", path("health"), Health)

    def add(self, id: str, query: str, **options: Any) -> QueryInfo:
        """Register a query. The options are those of `PUT /queries/{id}`."""
        return self._http.json("PUT", path("queries", id), QueryInfo, {"query": query, **options})

    def add_many(self, queries: Mapping[str, str], batch: int = 500, **options: Any) -> builtins.list[Outcome]:
        """Register texts by their ids. One that is refused has a `problem` in its outcome, and stops no other."""
        outcomes: builtins.list[Outcome] = []
        bodies = ({"id": id, "query": query, **options} for id, query in queries.items())
        while chunk := [*islice(bodies, batch)]:
            outcomes += self._http.json("POST", path("queries"), Outcomes, {"queries": chunk}).results
        return outcomes

    def remove(self, id: str) -> None:
        self._http.read("DELETE", path("queries", id))

    def get(self, id: str) -> QueryInfo:
        return self._http.json("GET", path("queries", id), QueryInfo)

    def list(self) -> builtins.list[QueryInfo]:
        page = self._http.json("GET", path("queries", limit=5000), QueryPage)
        queries = page.queries
        while page.next is not None:
            page = self._http.json("GET", path("queries", limit=5000, after=page.next), QueryPage)
            queries += page.queries
        return queries

    def explain(self, query: str, **options: Any) -> Explanation:
        return self._http.json("POST", path("explain"), Explanation, {"query": query, **options})

    def endpoints(self) -> builtins.list[EndpointReport]:
        return self._http.json("GET", path("endpoints"), Endpoints).endpoints

    def destinations(self) -> builtins.list[DestinationInfo]:
        return self._http.json("GET", path("destinations"), Destinations).destinations

    def history(self, id: str, until: str | None = None, limit: int = 100) -> History:
        """The latest events up to a time, the result before them, and the `earliest` time that can be asked for."""
        return self._http.json("GET", path("queries", id, "history", until=until, limit=limit), History)

    def result(self, id: str, at: str | None = None) -> builtins.list[Row]:
        """The rows, now or `at` a time, in order if the query has one. Waits for a new query's first result."""
        snapshot = self._http.decode(self.export(id, "snapshot", at), Event)
        return [_row(binding) for binding in solutions(snapshot.added)]

    def export(self, id: str, format: str = "json", at: str | None = None) -> bytes:
        """The result as `json`, `csv`, `tsv`, `nt`, `prov`, or a `snapshot` event."""
        return self._http.read("GET", path("queries", id, "result", format=format, at=at))

    def publish(self, stream: str, document: str | bytes, content_type: str | None = None, **options: Any) -> int:
        """Publish an RDF document to the stream with this IRI, and give the number of events in it.

        The options are those of `POST /events`.
        """
        body = document.encode() if isinstance(document, str) else document
        headers = {"Content-Type": content_type} if content_type else {}
        answer = self._http.read("POST", path("events", stream=stream, **options), body, headers)
        return self._http.decode(answer, Published).events

    def tail(self, id: str, since: str | None = None) -> Generator[Event, None, None]:
        """A snapshot, then every message up to `closed`. Nothing that happens after this call returns is missed.

        A lost connection is taken up where it broke, if the service comes back within the timeout. With `since`, the
        snapshot is of that time.
        """
        events = self._follow(id, since)
        next(events)
        return (part for parts in events for part in parts)

    def watch(self, id: str, since: str | None = None) -> Generator[Update, None, None]:
        """Like `tail`, but with the parts of an event put together, and rows as rdflib terms."""
        events = self._follow(id, since)
        next(events)
        return (_update(parts) for parts in events)

    def _follow(self, id: str, since: str | None) -> Iterator[builtins.list[Event]]:
        """The parts of each event, after an empty list that says that the reader is in place."""
        target, cursor = path("queries", id, "events", since=since), ""
        response = self._http.open("GET", target)
        with response:
            yield []
            while True:
                with closing(response):
                    for data, cursor in server_sent_events(response):  # noqa: B007
                        parts = []
                        for part in data:
                            parts.append(self._http.decode(part, Event))
                            if parts[-1].last:
                                yield parts
                                if parts[-1].kind == "closed":
                                    return
                                parts = []
                response = self._reconnect(target, cursor)

    def _reconnect(self, target: str, cursor: str) -> Any:
        deadline = time.monotonic() + self._http.timeout
        while True:
            time.sleep(0.25)
            try:
                return self._http.open("GET", target, headers={"Last-Event-ID": cursor})
            except ServiceError as error:
                if 400 <= error.status < 500 or time.monotonic() > deadline:
                    raise


def _update(parts: list[Event]) -> Update:
    def rows(entries: Iterable[Entry]) -> list[Row]:
        return [_row(binding) for binding in solutions(entries)]

    removed = rows(entry for part in parts for entry in part.removed)
    added = rows(entry for part in parts for entry in part.added)
    return Update(parts[-1].kind, removed, added, parts[-1].state, parts[-1].message, parts)


def _row(binding: Binding) -> Row:
    from sparqlwatch.service.rdflib_terms import to_rdflib

    return {name: to_rdflib(term) for name, term in binding.items()}
