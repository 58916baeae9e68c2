"""A clause's complete answer, from however many blocks and pages it takes."""

from collections.abc import Callable
from contextlib import closing, nullcontext

import mmh3

from sparqlwatch.connectors.http import Response
from sparqlwatch.connectors.sparql.blocks import Block, blocks, merge
from sparqlwatch.connectors.sparql.paging import read_pages
from sparqlwatch.connectors.sparql.protocol import Protocol, too_large, validators
from sparqlwatch.connectors.sparql.results import MalformedError, parse
from sparqlwatch.model.endpoint_settings import EndpointSettings
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.inputs import Clause
from sparqlwatch.model.rows import Row
from sparqlwatch.model.settings import Settings
from sparqlwatch.operators.polling.client import PollError, Turn, Version

_ROW_CAP = "X-SPARQL-MaxRows"
_NOTHING = Version()


class SparqlClient:
    """One endpoint. Several threads may use it at once."""

    def __init__(self, url: str, settings: EndpointSettings) -> None:
        self._url, self._protocol = url, Protocol(url, settings)
        self._virtuoso = False
        self._whole_graph = 1
        """Graphs up to this size are known to fit under the endpoint's cap."""

    def fetch(
        self, clause: Clause, keys: list[Row], known: Version = _NOTHING, turn: Turn = nullcontext
    ) -> tuple[list[Row] | None, Version]:
        """The rows, or None if the bodies are the `known` ones, which are then not parsed. Raises `PollError`."""
        virtuoso, size = self._virtuoso, self._protocol.profile.block_size
        parts = blocks(clause, keys, size, both_strings=virtuoso)
        send = self._sender(clause, turn, known if len(parts) == 1 else _NOTHING)
        responses = [send(part.text) for part in parts]
        if self._virtuoso != virtuoso and blocks(clause, keys, size, both_strings=True) != parts:
            return self.fetch(clause, keys, known, turn)
        if responses and responses[0].status == 304:
            return None, known
        version = _NOTHING
        if not any(_ROW_CAP in response.headers for response in responses):
            body = mmh3.hash_bytes(b"".join(mmh3.hash_bytes(response.body) for response in responses) + b".")
            version = Version(body, *validators(responses[0].headers)) if len(responses) == 1 else Version(body)
            if body == known.body:
                return None, version
        answers = [
            (part, self._rows(clause, part, response, f"{number}.", turn))
            for number, (part, response) in enumerate(zip(parts, responses, strict=True))
        ]
        return merge(answers), version

    def close(self) -> None:
        self._protocol.close()

    def _sender(self, clause: Clause, turn: Turn, known: Version = _NOTHING) -> Callable[[str], Response]:
        """Sends queries whose responses count towards one size limit."""
        left = limit = self._protocol.profile.max_bytes

        def send(text: str) -> Response:
            nonlocal left
            response = self._protocol.query(text, clause.form == "graph", known, turn)
            self._virtuoso |= response.headers.get("Server", "").startswith("Virtuoso")
            if (left := left - len(response.body)) < 0:
                raise too_large(limit)
            return response

        return send

    def _rows(self, clause: Clause, block: Block, response: Response, scope: str, turn: Turn) -> list[Row]:
        # Virtuoso's blank node labels are the store's own, and so hold from one response to the next.
        scope = "" if self._virtuoso else scope
        rows = self._parse(clause, response, scope)
        cap = _row_cap(response)
        if clause.form == "graph":
            cap = cap or self._graph_cap(len(rows), turn)
            if cap and len(rows) >= cap:
                raise PollError(f"the endpoint cuts graphs at {cap:,} triples, and a graph cannot be read in pages")
        elif clause.form == "select" and cap and len(rows) >= cap:

            def start_pass() -> Callable[[str], list[Row]]:
                send = self._sender(clause, turn)
                return lambda text: self._page(clause, send(text), scope, cap)

            return read_pages(block.text, clause.variables, cap, start_pass)
        return rows

    def _page(self, clause: Clause, response: Response, scope: str, cap: int) -> list[Row]:
        if (_row_cap(response) or cap) < cap:
            raise PollError("the endpoint lowered its row cap between pages")
        return self._parse(clause, response, scope)

    def _graph_cap(self, triples: int, turn: Turn) -> int | None:
        """Virtuoso cuts graphs without saying so. It does name its cap when a SELECT reaches it."""
        if not self._virtuoso or triples <= self._whole_graph:
            return None
        size = 2 * triples
        digits = " ".join(f"VALUES ?d{place} {{ 0 1 2 3 4 5 6 7 8 9 }}" for place in range(len(str(size))))
        cap = _row_cap(self._protocol.query(f"SELECT ?d0 WHERE {{ {digits} }} LIMIT {size}", False, _NOTHING, turn))
        self._whole_graph = cap - 1 if cap else size
        return cap

    def _parse(self, clause: Clause, response: Response, scope: str) -> list[Row]:
        (media_type, charset), body = response.content_type(), response.body
        try:
            return parse(body, media_type, charset, clause, self._url, scope)
        except MalformedError as error:
            if "html" in media_type or body[:200].lstrip().lower().startswith((b"<!doctype html", b"<html")):
                raise PollError(f"a web page came instead of an answer: {self._protocol.excerpt(body)}") from None
            cause = self._protocol.excerpt(str(error).encode())
            raise PollError(f"the answer is incomplete or malformed: {cause}") from None


def ask(endpoint: str, query: str, settings: Settings | EndpointSettings) -> bool:
    """Send one ASK query. Raises `UserError` if there is no answer."""
    polling = settings.polling if isinstance(settings, Settings) else settings
    with closing(SparqlClient(endpoint, polling)) as client:
        try:
            return bool(client.fetch(Clause("", endpoint, query, (), "ask"), [])[0])
        except PollError as error:
            raise UserError(f"{endpoint.rpartition('@')[2]}: {error}") from None


def _row_cap(response: Response) -> int | None:
    if _ROW_CAP not in response.headers:
        return None
    value = response.headers[_ROW_CAP].strip()
    if not (value.isascii() and value.isdigit() and len(value) < 12 and int(value)):
        raise PollError(f"the endpoint cut the answer, at no stated number of rows ({_ROW_CAP})")
    return int(value)
