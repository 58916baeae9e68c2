"""Remote JSON-LD contexts, which are written into a document before it is parsed.

Only HTTP(S) URLs under an allowed prefix are requested, and each redirect must be allowed too. A context is kept
for the life of the process, so that one input reads the same twice. A failure is kept for a few seconds, so that
a stream does not wait for a dead server at every event.
"""

import json
import threading
import time
from contextlib import closing
from typing import Any
from urllib.parse import unquote, urljoin, urlsplit

from sparqlwatch.connectors.http import HttpClient, HttpError
from sparqlwatch.connectors.http.urls import split_url
from sparqlwatch.connectors.rdf.pieces import MAX_DEPTH

_MAX_BYTES = 4 * 2**20
_MAX_LOADS = 32
_TIMEOUT_SECONDS = 10
_RETRY_SECONDS = 10
_CACHED = 64
_MOST_HOPS = 11
_HEADERS = {"Accept": "application/ld+json, application/json"}

_cache: dict[tuple[str, tuple[str, ...]], tuple[str, Any] | tuple[float, str]] = {}
_lock = threading.Lock()


class ContextError(Exception):
    pass


def is_allowed(url: str, prefixes: tuple[str, ...]) -> bool:
    """A prefix covers its own scheme, host and port, and whole segments of the path."""
    try:
        target, allowed = urlsplit(url), [urlsplit(prefix) for prefix in prefixes]
    except ValueError:
        return False
    if target.scheme not in ("http", "https") or ".." in unquote(target.path).replace("\\", "/").split("/"):
        return False
    return any(
        (target.scheme, target.netloc.lower()) == (prefix.scheme, prefix.netloc.lower())
        and (target.path + "/").startswith(prefix.path.rstrip("/") + "/")
        for prefix in allowed
    )


class Inliner:
    """Replaces the references in one document. `changed` says whether there were any."""

    def __init__(self, allowed: tuple[str, ...]) -> None:
        self._allowed = allowed
        self._loads = 0

    @property
    def changed(self) -> bool:
        return self._loads > 0

    def document(self, value: Any, base: str, depth: int = 0) -> Any:
        if depth > MAX_DEPTH:
            raise ContextError(f"with its contexts, the document is nested deeper than {MAX_DEPTH} levels")
        if isinstance(value, list):
            return [self.document(member, base, depth + 1) for member in value]
        if not isinstance(value, dict) or "@value" in value:
            return value
        return {
            key: (self._context if key == "@context" else self.document)(member, base, depth + 1)
            for key, member in value.items()
        }

    def _context(self, value: Any, base: str, depth: int) -> list[Any]:
        contexts = []
        for context in value if isinstance(value, list) else [value]:
            if isinstance(context, str):
                loaded = self._load(context, base, depth)
                contexts += [{k: v for k, v in c.items() if k != "@base"} if isinstance(c, dict) else c for c in loaded]
            elif isinstance(context, dict):
                own = self.document(context, base, depth)
                if isinstance(own.get("@import"), str):
                    imported = self._load(own.pop("@import"), base, depth)
                    if len(imported) != 1 or not isinstance(imported[0], dict):
                        raise ContextError("@import must name a single context")
                    own = imported[0] | own
                _check_chains(own)
                contexts.append(own)
            else:
                contexts.append(context)
        return contexts

    def _load(self, reference: str, base: str, depth: int) -> list[Any]:
        self._loads += 1
        if self._loads > _MAX_LOADS:
            raise ContextError(f"more than {_MAX_LOADS} remote contexts are loaded: does one include itself?")
        url, context = _cached(urljoin(base, reference), self._allowed)
        return self._context(context, url, depth)


def _check_chains(context: dict[str, Any]) -> None:
    """The parser recurses once for each term that is defined by another, and would overflow the stack."""
    if len(context) <= MAX_DEPTH:
        return
    uses = {}
    for term, definition in context.items():
        values = definition.values() if isinstance(definition, dict) else [definition]
        names = {name for text in (term, *values) if isinstance(text, str) for name in (text, text.partition(":")[0])}
        uses[term] = (names & context.keys()) - {term}
    unresolved = set(context)
    for _ in range(MAX_DEPTH):
        unresolved = {term for term in unresolved if not uses[term].isdisjoint(unresolved)}
    if unresolved:
        raise ContextError(f"the context defines terms by one another in a cycle, or more than {MAX_DEPTH} deep")


def _cached(url: str, allowed: tuple[str, ...]) -> tuple[str, Any]:
    """The URL after redirects, and the context there."""
    _check(url, allowed)
    entry = _cache.get((url, allowed))
    if entry is None or (isinstance(entry[0], float) and entry[0] < time.monotonic()):
        try:
            entry = _fetch(url, allowed)
        except (HttpError, ValueError, RecursionError) as error:
            entry = (time.monotonic() + _RETRY_SECONDS, f"cannot load the JSON-LD context {url}: {error}")
        with _lock:
            _cache[url, allowed] = entry
            if len(_cache) > _CACHED:
                del _cache[next(iter(_cache))]
    if isinstance(entry[0], str):
        return entry[0], entry[1]
    raise ContextError(entry[1])


def _check(url: str, allowed: tuple[str, ...]) -> None:
    if not is_allowed(url, allowed):
        raise ContextError(
            f"the remote JSON-LD context {url[:200]} is not allowed: write the context in the document, "
            "or list its HTTP(S) URL under json_ld_contexts in the [streams] settings"
        )


def _fetch(url: str, allowed: tuple[str, ...]) -> tuple[str, Any]:
    with closing(HttpClient(_TIMEOUT_SECONDS, _MAX_BYTES)) as client:
        for _ in range(_MOST_HOPS):
            if (target := split_url(url)) is None:
                raise ValueError("it is not an http or https URL with no password in it")
            response = client.request(target.origin, target.resource, _HEADERS)
            if not response.location:
                break
            if not is_allowed(url := urljoin(url, response.location), allowed):
                raise ValueError(f"it redirects to {url[:200]}, which is not allowed")
    if response.status >= 300:
        raise ValueError("it redirects too many times" if response.location else f"HTTP {response.status}")
    document = json.loads(response.body)
    if not isinstance(document, dict) or "@context" not in document:
        raise ValueError("the answer has no @context")
    return url, document["@context"]
