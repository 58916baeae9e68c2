"""Which of a split's events may concern a subscription. Only those go on to be evaluated.

Law: an event is left out only if it is surely whole, and lacks something that every subscription requires.
"""

from msgspec import Struct

from sparqlwatch.model.marked_events import MarkedEvent
from sparqlwatch.model.plain_quads import term_triples
from sparqlwatch.model.plan import Registration
from sparqlwatch.model.stream_events import StreamEvent
from sparqlwatch.operators.runtime.state import Store
from sparqlwatch.operators.subscriptions.assembly import has_all_its_triples
from sparqlwatch.operators.subscriptions.facts import Facts
from sparqlwatch.operators.subscriptions.index import Index
from sparqlwatch.operators.subscriptions.needs import Link, links_of

_LINKS = "links"


class _Entry(Struct, array_like=True):
    links: list[Link]
    is_chained: bool


class Candidates:
    """A stream with one split needs none, as its events would only be looked up twice."""

    def __init__(self, store: Store) -> None:
        self._store, self._index = store, Index(settled=False)
        self._numbers: dict[str, int] = {}
        self._chained: set[int] = set()
        self._next_number = 0
        for epoch, entry in dict[str, _Entry](store.items(_LINKS, _Entry)).items():
            self._file(epoch, entry)

    def add(self, registration: Registration) -> None:
        entry = _Entry(self._index.rarest_first(links_of(registration)), registration.matching == "csma")
        self._store.put(_LINKS, registration.epoch, entry)
        self._file(registration.epoch, entry)

    def remove(self, epoch: str) -> None:
        if (number := self._numbers.pop(epoch, None)) is not None:
            self._store.delete(_LINKS, epoch)
            self._index.remove(number)
            self._chained.discard(number)

    def among(self, events: list[StreamEvent]) -> list[int]:
        """Their places."""
        return [
            place
            for place, event in enumerate(events)
            if not self._is_whole(event) or self._index.matches(Facts(event.name, term_triples(event.quads)))
        ]

    def _is_whole(self, event: StreamEvent) -> bool:
        if not isinstance(event, MarkedEvent):
            return True
        return not self._chained if event.size is None else has_all_its_triples(event)

    def _file(self, epoch: str, entry: _Entry) -> None:
        number = self._numbers[epoch] = self._next_number
        self._next_number += 1
        self._index.add(number, entry.links)
        if entry.is_chained:
            self._chained.add(number)
