"""An http or https URL. Its first response shows which of four kinds it is.

kind                    told by                          resume point and guarantee
server-sent events      `text/event-stream`              `Last-Event-ID`: each event once, if the server replays
an LDES                 TREE's links or members          see `ldes/traversal.py`: each member once
a document              a length, an ETag or a date      the number of items read: each once, while it is the same
a body with no end      anything else                    none: it goes on with what a new connection gives

Failure: an outage. Before the first response, a refusal such as 404 is a `UserError`.
"""

import io
import time
from collections.abc import Iterator
from typing import NoReturn

import mmh3
from msgspec import Struct

from sparqlwatch.connectors.ldes.pages import Page, read_page
from sparqlwatch.connectors.ldes.traversal import Frontier, Traversal
from sparqlwatch.connectors.rdf.pieces import MAX_PIECE_BYTES
from sparqlwatch.connectors.streams.background import UnreachableError
from sparqlwatch.connectors.streams.decoding import Decoder, Document
from sparqlwatch.connectors.streams.endless import Arrivals, read_endless
from sparqlwatch.connectors.streams.requests import Opened, RefusedError, Requests, too_large
from sparqlwatch.connectors.streams.source import Source, now_ms
from sparqlwatch.connectors.streams.sse import EventStream
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.inputs import Stream
from sparqlwatch.model.locations import RESTART_HEADER
from sparqlwatch.model.secrets import mask
from sparqlwatch.model.settings import Settings
from sparqlwatch.operators.runtime.readers import Position, T

_RDF = (
    "application/trig, application/n-quads, text/turtle;q=0.9, application/n-triples;q=0.9, application/ld+json;q=0.8"
)
_ANYTHING = f"text/event-stream, application/rdf-patch, {_RDF}, */*;q=0.1"
_SIGNS_OF_LDES = (b"w3id.org/tree", b"w3id.org/ldes", b"tree:member", b"tree:view", b"tree:relation")
_HEAD_BYTES, _HEAD_SECONDS = 2**20, 1.0
"""How much of a body with no stated end is searched for those signs."""
_RECONNECT_SECONDS, _LONGEST_RECONNECT = 1.0, 300.0


class _Place(Struct, omit_defaults=True):
    last_id: bytes = b""
    frontier: Frontier | None = None
    document: tuple[bytes, int, int] | None = None
    """Its hash, the time for its events that have none, and the items read."""


class WebFeed(Source[T]):
    place: _Place

    def __init__(self, stream: Stream, position: Position | None, settings: Settings, decoder: Decoder[T]) -> None:
        super().__init__(stream, position, settings, decoder)
        self.place = self.stored_place(_Place) or _Place()
        self._requests = Requests(stream.location, settings.polling, self.stopping)
        self._reconnect = _RECONNECT_SECONDS

    def close(self) -> None:
        super().close()
        self._requests.close()

    def session(self) -> None:
        headers = {"Accept": _ANYTHING, "Cache-Control": "no-cache"}
        if self.place.last_id:
            headers["Last-Event-ID"] = self.place.last_id.decode("latin-1")
        try:
            with self._requests.open(self.stream.location, headers) as opened, Arrivals(opened.pieces) as arrivals:
                entry = self._read(opened, arrivals)
        except RefusedError as error:
            if not self.started:
                raise
            raise UnreachableError(str(error)) from None
        if entry:
            self._traverse(entry)
        self.send(ended=True)

    def _read(self, opened: Opened, arrivals: Arrivals) -> Page | None:
        """Gives the first page, if it is an LDES."""
        headers, media_type = opened.response.headers, opened.response.content_type()[0]
        if opened.response.status == 204:
            return None
        if media_type == "text/html":
            raise UnreachableError("a web page came") if self.started else UserError("it is a web page, and no feed")
        if media_type == "text/event-stream":
            self._server_sent_events(arrivals)
        document = Document(mask(opened.url), opened.url, now_ms(), opened.url, media_type)
        restarts = RESTART_HEADER in headers
        is_finite = any(name in headers for name in ("Content-Length", "ETag", "Last-Modified"))
        if not restarts and (is_finite or self.place.frontier or _may_be_ldes(self._head(arrivals))):
            return self._document(opened, arrivals, document)
        self.add(self.decoder.restart(from_empty=restarts))
        self.send()
        read_endless(self, arrivals, document)
        if restarts:
            raise UnreachableError("the server has closed the connection")
        return None

    def _head(self, arrivals: Arrivals) -> bytes:
        head, end = b"", time.monotonic() + _HEAD_SECONDS
        while len(head) < _HEAD_BYTES and (left := end - time.monotonic()) > 0 and (piece := arrivals.get(left)):
            head += piece
        arrivals.put_back(head)
        return head

    def _pieces(self, arrivals: Arrivals) -> Iterator[bytes]:
        while (piece := arrivals.get(self.idle_seconds)) != b"":
            yield piece or b""

    def _document(self, opened: Opened, arrivals: Arrivals, document: Document) -> Page | None:
        body = self._requests.whole(self._pieces(arrivals))
        if self.place.frontier or _may_be_ldes(body):
            try:
                page = self._page(opened, body)
            except UserError as error:
                if self.place.frontier:
                    raise UnreachableError(str(error)) from None
                if opened.response.content_type()[0] == "application/ld+json":
                    raise
            else:
                if self.place.frontier or page.is_of_a_tree:
                    return page
        digest, known = mmh3.hash_bytes(body), self.place.document
        _, first_read, skip = known if known and known[0] == digest else (digest, document.time, 0)
        self.send()
        items = self.decoder.document(io.BytesIO(body), document._replace(time=first_read))
        for number in self.add_document(items, skip):
            self.place.document = digest, first_read, number
        return None

    def _server_sent_events(self, arrivals: Arrivals) -> NoReturn:
        if self.stream.until is not None:
            raise UserError("server-sent events have no history to query")
        limit = min(self._requests.profile.max_bytes, MAX_PIECE_BYTES)
        events = EventStream(self.place.last_id, limit)
        self.send()
        try:
            for piece in self._pieces(arrivals):
                before = self.place.last_id
                for data, last_id in events.add(piece) if piece else ():
                    self.place.last_id = last_id
                    if data is None:
                        self.add(self.decoder.lose(0, str(too_large("an event", limit))))
                    elif data.strip():
                        self.add_records([(data + b"\n", None)])
                if self.place.last_id != before:
                    self.send()
                self.idle()
        finally:
            if events.retry is not None:
                self._reconnect = min(events.retry / 1000, _LONGEST_RECONNECT)
        raise UnreachableError("the server has closed the connection", self._reconnect)

    def _traverse(self, entry: Page) -> None:
        self.place.frontier = self.place.frontier or Frontier()
        traversal = Traversal(entry, self.place.frontier, self._fetch, self.stream)
        self.note = traversal.note
        self.send()
        while True:
            for found in traversal.round():
                if isinstance(found, str):
                    self.add(self.decoder.lose(0, mask(found)))
                elif found is not None:
                    self.add(self.decoder.member(found))
                self.send_if_due()
            self.send()
            if self.stream.until is not None or traversal.is_complete:
                return
            profile = self._requests.profile
            self.rest((profile.slot if "slot" in profile.chosen else traversal.interval or profile.slot) / 1000)

    def _fetch(self, url: str, etag: str | None) -> Page | int:
        """The status, if it is 304, 404 or 410. Any other failure is tried again: a page that is left out has links."""

        def once() -> Page | int:
            headers = {"Accept": _RDF, "Accept-Encoding": "gzip", **({"If-None-Match": etag} if etag else {})}
            try:
                with self._requests.open(url, headers) as opened:
                    status = opened.response.status
                    return status if status == 304 else self._page(opened, self._requests.whole(opened.pieces))
            except UserError as error:
                if isinstance(error, RefusedError) and error.status in (404, 410):
                    return error.status
                if not self.started:
                    raise
                raise UnreachableError(f"{url}: {error}") from None

        self.send_any()
        return self.persist(once)

    def _page(self, opened: Opened, body: bytes) -> Page:
        return read_page(opened.url, opened.response, body, self.settings.streams.json_ld_contexts)


def _may_be_ldes(text: bytes) -> bool:
    return any(sign in text for sign in _SIGNS_OF_LDES)
