"""A clause's complete answer, from however many blocks and pages it takes."""

import re
import time
from collections.abc import Callable, Collection
from contextlib import closing, nullcontext
from functools import partial
from math import inf

import mmh3
from msgspec.structs import replace

from sparqlwatch.connectors.http import Response
from sparqlwatch.connectors.http.excerpts import java_cause
from sparqlwatch.connectors.http.headers import validators
from sparqlwatch.connectors.sparql import row_caps
from sparqlwatch.connectors.sparql.blocks import Block, blocks, key_characters, merge
from sparqlwatch.connectors.sparql.json_rows import split
from sparqlwatch.connectors.sparql.methods import RefusedError
from sparqlwatch.connectors.sparql.paging import read_pages
from sparqlwatch.connectors.sparql.protocol import Protocol, too_large
from sparqlwatch.connectors.sparql.results import parse
from sparqlwatch.connectors.sparql.values import MalformedError
from sparqlwatch.model.endpoint_settings import EndpointSettings
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.inputs import Clause
from sparqlwatch.model.rows import Row
from sparqlwatch.model.secrets import mask
from sparqlwatch.model.settings import Settings
from sparqlwatch.model.terms import has_blank
from sparqlwatch.operators.polling.client import (
    Keys,
    MergedLiteralsError,
    PollError,
    RawRows,
    TooManyRowsError,
    Turn,
    Version,
)
from sparqlwatch.query.outline import outline

_NOTHING = Version()
LARGE_BYTES = 16 * 1024
"""From this size on, rows are parsed only when they are wanted."""


class SparqlClient:
    """One endpoint. Several threads may use it at once."""

    def __init__(self, url: str, settings: EndpointSettings) -> None:
        self._url, self._protocol = url, Protocol(url, settings)
        self._virtuoso = False
        self._whole_graph = 1
        """Graphs up to this size are known to fit under Virtuoso's cap."""
        self._longest_block = inf
        self._silent_caps = row_caps.SilentCaps()

    def fetch(
        self, clause: Clause, keys: list[Row], known: Version = _NOTHING, turn: Turn = nullcontext
    ) -> tuple[Collection[Row] | None, Version]:
        """The rows, or None if the bodies are the `known` ones, which are then not parsed. Raises `PollError`."""
        started = time.monotonic()
        if not self._silent_caps.are_ruled_out(known.round_sizes, clause.form == "graph"):
            known = _NOTHING
        self._check_merging(clause)
        answered = self._ask_blocks(clause, keys, known, turn)
        self._check_merging(clause)  # This response may be the first to name the server.
        responses = [response for _, response in answered]
        if responses and responses[0].status == 304:
            return None, known
        body = mmh3.hash_bytes(b"".join(mmh3.hash_bytes(response.body) for response in responses) + b".")
        version = Version(body, *validators(responses[0].headers)) if len(responses) == 1 else Version(body)
        is_cut = any(row_caps.HEADER in response.headers for response in responses)
        if body == known.body and not is_cut:
            return None, replace(version, round_sizes=known.round_sizes)
        answers, round_sizes = [], set()
        if parsed := keys.parsed if isinstance(keys, Keys) else None:
            parsed.start_answer()
        for number, (block, response) in enumerate(answered):
            # Virtuoso's blank node labels are the store's own, and so hold from one response to the next.
            scope = "" if self._virtuoso else f"{number}."
            rows = self._rows(clause, response, scope, number)
            if isinstance(keys, Keys) and len(rows) >= keys.most_rows:
                raise TooManyRowsError(len(rows))
            if parsed and isinstance(rows, RawRows):
                rows = parsed.of(rows)
            cap = self._stated_cap(clause, response, len(rows), turn)
            if cap is None and self._may_be_cut(block, len(rows)):
                round_sizes.add(len(rows))
                cap = self._silent_cap(clause, len(rows), -inf if len(rows) in known.round_sizes else started, turn)
            if cap and len(rows) >= cap and clause.form != "ask":
                rows, is_cut = self._read_past(cap, clause, block, scope, turn), True
            answers.append((block, rows))
        if parsed:
            parsed.finish_answer()
        return merge(answers), _NOTHING if is_cut else replace(version, round_sizes=tuple(round_sizes))

    def close(self) -> None:
        self._protocol.close()

    def _check_merging(self, clause: Clause) -> None:
        """Whether Virtuoso matches or compares a literal from VALUES as it does a constant depends on its plan."""
        if clause.merges_literals and self._virtuoso:
            raise MergedLiteralsError("Virtuoso loses rows when literals come from VALUES")

    def _ask_blocks(self, clause: Clause, keys: list[Row], known: Version, turn: Turn) -> list[tuple[Block, Response]]:
        """Starts again with other blocks when the endpoint turns out to be Virtuoso, or to want shorter queries."""

        def planned() -> list[Block]:
            how = self._protocol.profile.block_size, self._longest_block, self._virtuoso
            if not isinstance(keys, Keys):
                return blocks(clause, keys, *how)
            if keys.memo is None or keys.memo[0] != how:
                keys.memo = how, blocks(clause, keys, *how)
            written: list[Block] = keys.memo[1]
            return written

        while True:
            virtuoso, parts = self._virtuoso, planned()
            answered = self._ask_each(clause, parts, self._sender(clause, turn, known if len(parts) == 1 else _NOTHING))
            if answered is not None and (self._virtuoso == virtuoso or planned() == parts):
                return answered

    def _ask_each(
        self, clause: Clause, parts: list[Block], send: Callable[[str], Response]
    ) -> list[tuple[Block, Response]] | None:
        """None if a block was too long."""
        answered = []
        for block in parts:
            try:
                answered.append((block, send(block.text)))
            except RefusedError as refusal:
                if refusal.too_long and len(block.keys) > 1:
                    self._longest_block = min(self._longest_block, len(clause.text) + key_characters(block.keys) // 2)
                    return None
                if refusal.status != 400 or not block.needs_rdf_12:
                    raise
        return answered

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

    def _stated_cap(self, clause: Clause, response: Response, size: int, turn: Turn) -> int | None:
        """Virtuoso cuts graphs without saying so. It does name its cap when a SELECT reaches it."""
        cap = row_caps.stated_cap(response)
        if cap or clause.form != "graph" or not self._virtuoso or size <= self._whole_graph:
            return cap
        cap = row_caps.stated_cap(self._protocol.query(row_caps.made_up_rows(2 * size).text, False, _NOTHING, turn))
        self._whole_graph = cap - 1 if cap else 2 * size
        return cap

    def _may_be_cut(self, block: Block, size: int) -> bool:
        if not self._protocol.profile.silent_cuts or not row_caps.is_round(size):
            return False
        if not re.search(rf"(?i:LIMIT)\s+{size}\b", block.text):
            return True
        found = outline(block.text)
        return found.form != "select" or found.limit != size

    def _silent_cap(self, clause: Clause, size: int, since: float, turn: Turn) -> int | None:
        def count(probe: Clause) -> int:
            return len(self._parse(probe, self._sender(probe, turn)(probe.text), ""))

        try:
            return size if self._silent_caps.is_cap(size, clause.form == "graph", since, count) else None
        except RefusedError:
            return size

    def _read_past(self, cap: int, clause: Clause, block: Block, scope: str, turn: Turn) -> list[Row]:
        if clause.merged:
            raise PollError(f"the endpoint cut the answer at {cap:,} rows")
        if clause.form == "graph":
            raise PollError(f"the endpoint cuts graphs at {cap:,} triples, and a graph cannot be read in pages")

        def start_pass() -> Callable[[str], list[Row]]:
            send = self._sender(clause, turn)
            return lambda text: self._page(clause, send(text), scope, cap)

        return read_pages(block.text, clause.variables, cap, start_pass)

    def _page(self, clause: Clause, response: Response, scope: str, cap: int) -> list[Row]:
        if (row_caps.stated_cap(response) or cap) < cap:
            raise PollError("the endpoint lowered its row cap between pages")
        rows = self._parse(clause, response, scope)
        if not self._virtuoso and any(term and has_blank(term) for row in rows for term in row):
            raise PollError(
                f"the endpoint cuts answers at {cap:,} rows, and blank nodes cannot be told apart across pages"
            )
        return rows

    def _rows(self, clause: Clause, response: Response, scope: str, number: int) -> Collection[Row]:
        if len(response.body) >= LARGE_BYTES and clause.form == "select":
            rows = split(response.body, partial(self._parse, clause, response, scope), number)
            if rows is not None:
                return rows
        return self._parse(clause, response, scope)

    def _parse(self, clause: Clause, response: Response, scope: str, part: bytes | None = None) -> list[Row]:
        (media_type, charset), body = response.content_type(), part or response.body
        try:
            return parse(body, media_type, charset, clause, self._url.partition("?")[0], scope)
        except MalformedError as error:
            if "html" in media_type or body[:200].lstrip().lower().startswith((b"<!doctype html", b"<html")):
                raise PollError(f"a web page came instead of an answer: {self._protocol.excerpt(body)}") from None
            cause = self._protocol.excerpt(java_cause(body) or str(error).encode())
            raise PollError(f"the answer is incomplete or malformed: {cause}") from None


def ask(endpoint: str, query: str, settings: Settings | EndpointSettings) -> bool:
    """Send one ASK query. Raises `UserError` if there is no answer."""
    polling = settings.polling if isinstance(settings, Settings) else settings
    with closing(SparqlClient(endpoint, polling)) as client:
        try:
            return bool(client.fetch(Clause("", endpoint, query, (), "ask"), [])[0])
        except PollError as error:
            raise UserError(f"{mask(endpoint).rpartition('@')[2]}: {error}") from None
