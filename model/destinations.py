"""Where events are delivered: the `[destinations.NAME]` tables of the configuration file."""

import re
from typing import Annotated, Literal, TypeAlias
from urllib.parse import quote

from msgspec import Meta, Struct

from sparqlwatch.model.errors import UserError
from sparqlwatch.model.fingerprint import fingerprint
from sparqlwatch.model.secrets import REFERENCE, secrets_in
from sparqlwatch.model.terms import ABSOLUTE_IRI, NOT_IN_IRI
from sparqlwatch.model.times import parse_duration

Name: TypeAlias = Annotated[str, Meta(pattern=r"\A[A-Za-z0-9][A-Za-z0-9_.-]{0,63}\Z")]
Kind: TypeAlias = Literal["webhook", "apprise", "sparql_update", "topic"]
ID = "{id}"
"""Stands for the query's id, in a graph or a topic."""
MOST_FOR_A_QUERY = 10


class Destination(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """It has one of the first four. In a webhook's URL, `${env:NAME}` and `${file:PATH}` stand for secrets."""

    webhook: str | None = None
    apprise_env: str | None = None
    sparql_update: str | None = None
    topic: str | None = None
    secret_env: str | None = None
    interval: str | None = None
    """The least time between two digests."""
    graph: str | None = None

    def __post_init__(self) -> None:
        if sum(map(bool, (self.webhook, self.apprise_env, self.sparql_update, self.topic))) != 1:
            raise ValueError("give exactly one of webhook, apprise_env, sparql_update and topic")
        for key, kind in (("secret_env", "webhook"), ("interval", "apprise_env"), ("graph", "sparql_update")):
            if getattr(self, key) is not None and not getattr(self, kind):
                raise ValueError(f"{key} is only for a destination with {kind}")
        url = self.webhook or self.sparql_update
        if url and not (re.match(r"https?://[^/@]+(?:/|\Z)", url) or (self.webhook and REFERENCE.match(url))):
            raise ValueError("the URL must be http or https, with no password in it")
        if any(not REFERENCE.match(secret) for secret in secrets_in(self.webhook or "")):
            raise ValueError("settings are sent to every operator: write ${env:NAME} in place of the URL's secret")
        if any(name and not re.fullmatch(r"[A-Za-z_]\w*", name) for name in (self.apprise_env, self.secret_env)):
            raise ValueError("apprise_env and secret_env name an environment variable, and do not hold its value")
        if not ABSOLUTE_IRI.match(graph := self.graph_of("q")) or NOT_IN_IRI.search(graph):
            raise ValueError("graph is not an absolute IRI")
        try:
            _ = self.least_interval
        except UserError as error:
            raise ValueError(f"interval: {error}") from None

    @property
    def kind(self) -> Kind:
        if self.webhook or self.apprise_env:
            return "webhook" if self.webhook else "apprise"
        return "sparql_update" if self.sparql_update else "topic"

    @property
    def least_interval(self) -> int:
        return parse_duration(self.interval or "5m")

    def graph_of(self, query: str) -> str:
        return (self.graph or f"urn:sparqlwatch:query:{ID}").replace(ID, quote(query, safe=""))

    def topic_of(self, query: str) -> str:
        """An id that a topic's name cannot hold is made legal, and kept apart from others by a hash."""
        legal = re.sub(r"[^A-Za-z0-9-]", "-", query)[:100]
        return (self.topic or "").replace(ID, legal if legal == query else f"{legal}-{fingerprint(query)[:8]}")
