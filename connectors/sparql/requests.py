"""A query as an HTTP request of the SPARQL protocol, made by SPARQLWrapper.

SPARQLWrapper hands its request to `urllib.request.urlopen`. Python's own opener has no deadline for a whole response,
keeps no connection, cannot be held to a checked address, and passes credentials on in redirects. So an opener is
installed that gives our requests to the caller's `send`, and treats all others as Python's would.
"""

import string
import urllib.request
from collections.abc import Callable
from contextvars import ContextVar
from functools import cache
from typing import Any, cast
from urllib.parse import parse_qsl

from SPARQLWrapper import GET, POST, SELECT, SPARQLWrapper

from sparqlwatch.connectors.http import Response
from sparqlwatch.connectors.http.urls import Target

_SOLUTIONS = "application/sparql-results+json, application/sparql-results+xml;q=0.8"
_GRAPHS = "application/n-triples, text/turtle;q=0.9, application/rdf+xml;q=0.8"
_UNESCAPED = (string.ascii_letters + string.digits + "_.-~/ ").encode()

_SEND: ContextVar[Callable[[urllib.request.Request], Response]] = ContextVar("send")
_default_opener = cache(urllib.request.build_opener)


class _Opener(urllib.request.OpenerDirector):
    def open(self, fullurl: Any, *arguments: Any, **options: Any) -> Any:
        send = _SEND.get(None)
        return send(fullurl) if send else _default_opener().open(fullurl, *arguments, **options)


_OPENER = _Opener()


def send_query(
    target: Target, text: str, graph: bool, post: bool, agent: str, send: Callable[[urllib.request.Request], Response]
) -> Response:
    """The URL's own parameters stay in it."""
    wrapper = SPARQLWrapper(f"{target.origin}{target.resource if post else target.path}", agent=agent)
    wrapper.setMethod(POST if post else GET)
    wrapper.setOnlyConneg(True)
    for name, value in parse_qsl("" if post else target.query, keep_blank_values=True):
        wrapper.addParameter(name, value)
    wrapper.addCustomHttpHeader("Accept", _GRAPHS if graph else _SOLUTIONS)
    wrapper.addCustomHttpHeader("Accept-Encoding", "gzip")
    wrapper.addCustomHttpHeader("Cache-Control", "max-age=0")
    # `setQuery` would guess the type from the words of the text, and might send it as an update.
    wrapper.queryString, wrapper.queryType = text, SELECT
    urllib.request.install_opener(_OPENER)
    previous = _SEND.set(send)
    try:
        return cast(Response, wrapper.query().response)
    finally:
        _SEND.reset(previous)


def url_length(target: Target, text: str) -> int:
    """That of the parameters of a GET, where a byte that is escaped takes three characters."""
    data = text.encode()
    return len(f"{target.query}&query=".lstrip("&")) + len(data) + 2 * len(data.translate(None, _UNESCAPED))
