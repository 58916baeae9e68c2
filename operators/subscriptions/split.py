"""The subscriptions in one split of a stream, which evaluates them on the events that it reads.

Law: an event's text goes on to the admit stage only if it may be a part of an event, whose other parts may be in any
partition.
"""

from msgspec import Struct

from sparqlwatch.model.marked_events import MarkedEvent
from sparqlwatch.model.plain_quads import term_triples
from sparqlwatch.model.plan import Registration
from sparqlwatch.model.stream_events import StreamEvent
from sparqlwatch.model.terms import Term
from sparqlwatch.operators.runtime.stage import Context
from sparqlwatch.operators.subscriptions.assembly import has_all_its_triples
from sparqlwatch.operators.subscriptions.entries import ENTRIES, Entry, entry_of
from sparqlwatch.operators.subscriptions.facts import Facts
from sparqlwatch.operators.subscriptions.matcher import Matcher, Notices


class Evaluated(Struct, array_like=True):
    """What a split found out about one event. One that may be a `part` has its place among the batch's texts.

    For chained matching, an event with a time and no size is whole unless parts of its `name` are waiting. It then
    gives the notices `if_whole` too.
    """

    notices: list[Notices] = []
    part: int | None = None
    name: Term | None = None
    if_whole: Notices | None = None


class SplitSubscriptions:
    def __init__(self, context: Context) -> None:
        self._store, self._matcher = context.store, Matcher(context)
        self._numbers = {member.epoch: number for number, member in self._matcher.members.items()}
        self._next_number = max(self._matcher.members, default=-1) + 1

    def __bool__(self) -> bool:
        return bool(self._numbers)

    def add(self, registration: Registration) -> Entry:
        entry = entry_of(registration, self._next_number)
        entry.links = self._matcher.index_of(entry.member).rarest_first(entry.links)
        self._store.put(ENTRIES, registration.epoch, entry)
        self._matcher.add(entry)
        self._numbers[registration.epoch] = self._next_number
        self._next_number += 1
        return entry

    def remove(self, epoch: str) -> None:
        if (number := self._numbers.pop(epoch, None)) is not None:
            self._store.delete(ENTRIES, epoch)
            self._matcher.remove(number)

    def remove_closing(self) -> None:
        """Those that close at the end of the stream."""
        for epoch in [member.epoch for member in self._matcher.members.values() if member.close_at_end]:
            self.remove(epoch)

    def evaluate(self, events: list[StreamEvent]) -> list[Evaluated]:
        """Leaves out the events that concern no subscription."""
        found = (self._evaluate(event, place) for place, event in enumerate(events))
        return [each for each in found if each.notices or each.part is not None]

    def _evaluate(self, event: StreamEvent, place: int) -> Evaluated:
        matcher, marked = self._matcher, event if isinstance(event, MarkedEvent) else None
        if marked and marked.size is not None and not has_all_its_triples(marked):
            return Evaluated(part=place)
        facts = Facts(event.name, term_triples(event.quads))
        one_step = matcher.match(event, facts, matcher.whole)
        notices = [one_step] if one_step else []
        if not (marked and marked.size is None and matcher.chained):
            chained = matcher.match(event, facts, matcher.chained)
            return Evaluated([*notices, chained] if chained else notices)
        # Nothing says whether more will come, and only chained subscriptions wait to see.
        if not marked.timed:
            return Evaluated(notices, place)
        return Evaluated(notices, place, event.name, matcher.match(event, facts, matcher.chained))


def only_parts(events: list[StreamEvent], batch: list[Evaluated]) -> list[StreamEvent]:
    """The events that may be parts. The batch is given their new places."""
    parts: list[StreamEvent] = []
    for each in batch:
        if each.part is not None:
            parts.append(events[each.part])
            each.part = len(parts) - 1
    return parts
