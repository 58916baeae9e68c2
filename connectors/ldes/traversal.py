"""The walk through a stream's pages, which is made again and again for those that can change.

Invariant: every member that has not been given is on an open page, or on one that an open page leads to. So the
`Frontier` is a resume point whenever the walk yields.

Pages are fetched in the order of the earliest time that their relations allow, and a member is given once no page that
is still to be fetched can have an earlier one.
"""

import heapq
from collections.abc import Callable, Iterator
from itertools import count
from typing import TypeAlias

import mmh3
from msgspec import Struct

from sparqlwatch.connectors.ldes.members import Description, Member
from sparqlwatch.connectors.ldes.pages import Graph, Page, ldes, tree
from sparqlwatch.model.inputs import Stream
from sparqlwatch.model.terms import RDF_TYPE, Term, iri, is_blank, is_iri, is_literal, split_literal

Fetch: TypeAlias = Callable[[str, str | None], Page | int]
"""From a URL and an ETag to the page, or to the status 304, 404 or 410."""

_EARLIEST = -(2**62)
_FROM = {tree(f"{name}Relation") for name in ("GreaterThan", "GreaterThanOrEqualTo", "EqualTo", "InBetween")}
_UP_TO = {tree(f"{name}Relation") for name in ("LessThan", "LessThanOrEqualTo")}
_RECENT = 10_000
"""So many members and finished pages are remembered beyond their page, in case another page has them too."""
_MOST_WAITING_TRIPLES = 200_000


class _Open(Struct, array_like=True):
    """The page leads to nothing before `earliest`. `seen` are the hashes of its members and links that are done."""

    earliest: int
    seen: set[int] = set()
    etag: str | None = None


class Frontier(Struct, array_like=True):
    """The open pages can change, or have members that were not given yet. `recent` is oldest first."""

    pages: dict[str, _Open] | None = None
    recent: dict[int, None] = {}


class Traversal:
    def __init__(self, entry: Page, frontier: Frontier, fetch: Fetch, stream: Stream) -> None:
        self._frontier, self._fetch, self._since = frontier, fetch, stream.since
        name, views = _stream_and_views(entry)
        self.note = f"the stream has {len(views)} views, and {views[0]} is read" if len(views) > 1 else ""
        about, root = Graph(_described(entry, "a")), entry if views[0] == entry.url else self._document(views[0])
        if root is not None and root is not entry:
            about.add(_described(root, "b"))
        self._at_hand = {views[0]: root} if root else {}
        self._description = Description(about, name, stream, self._document)
        seconds = about.object(name, ldes("pollingInterval")) or ""
        seconds = split_literal(seconds)[0] if seconds and is_literal(seconds) else ""
        self.interval = max(int(seconds), 1) * 1000 if seconds.isdecimal() and len(seconds) < 9 else None
        """Between rounds, as the publisher advises."""
        self._pages = frontier.pages = {views[0]: _Open(_EARLIEST)} if frontier.pages is None else frontier.pages

    @property
    def is_complete(self) -> bool:
        """Whether no page can change."""
        return not self._pages

    def round(self) -> Iterator[Member | str | None]:
        """The new members, and why any page is missing. None only says that the walk goes on."""
        order, triples = count(), 0
        due = [(state.earliest, next(order), url) for url, state in self._pages.items()]
        heapq.heapify(due)
        waiting: list[tuple[int, int, int, str, Member]] = []
        unfinished: dict[str, tuple[str | None, bool, set[int]]] = {}
        while due or waiting:
            if waiting and (not due or waiting[0][0] <= due[0][0] or triples > _MOST_WAITING_TRIPLES):
                _, _, key, url, member = heapq.heappop(waiting)
                triples -= len(member.quads)
                is_new = key not in self._frontier.recent
                self._remember(key)
                self._pages[url].seen.add(key)
                unfinished[url][2].remove(key)
                self._finish(url, unfinished)
                yield member if is_new else None
                continue
            url = heapq.heappop(due)[2]
            state = self._pages[url]
            page = self._at_hand.pop(url, None) or self._fetch(url, state.etag)
            if isinstance(page, int):
                if page != 304:
                    del self._pages[url]
                    self._remember(_hash(url))
                yield f"the page {url} is missing (HTTP 404)" if page == 404 else None
                continue
            links, keys = self._links(page, url), {name: _key(page, name) for name in page.members}
            state.seen &= {*map(_hash, links), *keys.values()}
            for link, earliest in links.items():
                if (
                    _hash(link) not in state.seen
                    and _hash(link) not in self._frontier.recent
                    and link not in self._pages
                ):
                    self._pages[link] = _Open(max(earliest, state.earliest))
                    heapq.heappush(due, (self._pages[link].earliest, next(order), link))
                state.seen.add(_hash(link))
            new = {key: name for name, key in keys.items() if key not in state.seen}
            for key, name in new.items():
                member = self._description.member(page, name)
                heapq.heappush(
                    waiting, (_EARLIEST if member.time is None else member.time, next(order), key, url, member)
                )
                triples += len(member.quads)
            unfinished[url] = page.etag, page.is_immutable, set(new)
            self._finish(url, unfinished)
            yield None

    def _finish(self, url: str, unfinished: dict[str, tuple[str | None, bool, set[int]]]) -> None:
        """Once all its members are given, a page need not be fetched again unless it changes."""
        if not unfinished[url][2]:
            self._pages[url].etag, is_immutable, _ = unfinished.pop(url)
            if is_immutable:
                del self._pages[url]
                self._remember(_hash(url))

    def _remember(self, key: int) -> None:
        recent = self._frontier.recent
        recent[key] = None
        if len(recent) > 2 * _RECENT:
            self._frontier.recent = dict.fromkeys(list(recent)[-_RECENT:])

    def _links(self, page: Page, url: str) -> dict[str, int]:
        """Each with the earliest time that it can lead to. Those that lead only to before `since` are left out."""
        relations = page.by_predicate.get(tree("relation"), [])
        own = [quad for quad in relations if quad[0] in (iri(url), iri(page.url))]
        links: dict[str, int] = {}
        too_early = set()
        for _, _, relation, _ in own or relations:
            kinds, path = set(page.objects(relation, RDF_TYPE)), page.object(relation, tree("path"))
            is_of_time = path is not None and page.path(path) == self._description.time_path
            time = self._description.time(page.objects(relation, tree("value"))) if is_of_time else None
            for node in filter(is_iri, page.objects(relation, tree("node"))):
                link = node[1:-1].partition("#")[0]
                links[link] = max(links.get(link, _EARLIEST), time if time is not None and kinds & _FROM else _EARLIEST)
                if time is not None and self._since is not None and kinds & _UP_TO and time < self._since:
                    too_early.add(link)
        return {link: earliest for link, earliest in links.items() if link not in too_early}

    def _document(self, url: str) -> Page | None:
        page = self._fetch(url, None)
        return page if isinstance(page, Page) else None


def _stream_and_views(entry: Page) -> tuple[Term | None, list[str]]:
    """A page that is a view, or has members or relations, is where the reading starts."""
    views = [quad for quad in entry.by_predicate.get(tree("view"), ()) if is_iri(quad[2])]
    own = [quad for quad in views if quad[2] == iri(entry.url)]
    name = next((quad[0] for quad in (*own, *views, *entry.by_predicate.get(tree("member"), ()))), None)
    is_a_page = own or not views or (name != iri(entry.url) and entry.objects(iri(entry.url), tree("relation")))
    return name, [entry.url] if is_a_page else sorted({quad[2][1:-1].partition("#")[0] for quad in views})


def _described(page: Page, scope: str) -> Iterator[tuple[Term, Term, Term, None]]:
    """All that the page says, with blank nodes that no other has."""
    for quads in page.by_graph.values():
        for s, p, o, _ in quads:
            yield s + scope if is_blank(s) else s, p, o + scope if is_blank(o) else o, None


def _key(page: Page, name: Term) -> int:
    """A member with no IRI is known by what is said of it."""
    said = sorted(f"{quad[1]} {quad[2]}" for quad in page.by_subject.get(name, ()) if not is_blank(quad[2]))
    return _hash(" ".join(said) if is_blank(name) else f" {name}")


def _hash(text: str) -> int:
    return mmh3.hash64(text)[0]
