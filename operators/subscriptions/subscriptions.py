"""The subscriptions of one stream in the admit stage, where the splits' notices and the parts of events meet.

Law: an event on which a subscription has solutions gives it exactly one `match`, however the event was cut up, and
however often it is delivered within the horizon. No other event gives it any. Its last message is one `closed`.
"""

import sys
from collections import defaultdict
from collections.abc import Callable

from msgspec.structs import replace

from sparqlwatch.model.events import State
from sparqlwatch.model.marked_events import MarkedEvent
from sparqlwatch.model.plain_quads import term_triples
from sparqlwatch.model.stream_events import StreamEvent
from sparqlwatch.operators.results import render
from sparqlwatch.operators.results.messages import Body, Emit
from sparqlwatch.operators.runtime.dead_letters import reject
from sparqlwatch.operators.runtime.stage import Context, Stage
from sparqlwatch.operators.subscriptions.assembly import Assemblies
from sparqlwatch.operators.subscriptions.entries import ENTRIES, Entry, Member, stored_entry
from sparqlwatch.operators.subscriptions.facts import Facts
from sparqlwatch.operators.subscriptions.matcher import Matcher, Notices, digest
from sparqlwatch.operators.subscriptions.redelivery import Redeliveries
from sparqlwatch.operators.subscriptions.split import Evaluated

_STALE, _UNACKNOWLEDGED = "substale", "unacknowledged"


class Subscriptions:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._members: dict[str, Member] = {}
        """By epoch, as are the next three."""
        self._closing: set[str] = set()
        self._outbox: defaultdict[str, list[Body]] = defaultdict(list)
        self._unadvised: set[str] = set()
        self._matcher: Matcher | None = None
        """Made for the first part, as most streams have none."""
        self._source = ""
        self._stale: str | None = context.store.get(_STALE, "", str)
        entry: Entry
        for _, entry in context.store.items(ENTRIES, Entry):
            self._admit(entry)
        self._seen = Redeliveries(context)
        self._assemblies = Assemblies(context, self._abandon)
        highest = max((member.number for member in self._members.values()), default=-1)
        self._next_number = max(highest + 1, self._assemblies.highest_number() + 1, self._seen.highest_notified())

    def __len__(self) -> int:
        return len(self._members)

    def add(self, entry: Entry, acknowledged: bool = True) -> None:
        entry = replace(entry, member=replace(entry.member, number=self._next_number))
        self._next_number += 1
        self._context.store.put(ENTRIES, entry.member.epoch, entry)
        self._admit(entry)
        if acknowledged:
            self._acknowledge(entry.member)
        else:
            self._context.store.put(_UNACKNOWLEDGED, entry.member.epoch, True)

    def acknowledge(self) -> None:
        """The stream is being read."""
        for epoch in self._context.store.names(_UNACKNOWLEDGED):
            if not self._members[epoch].failed:
                self._acknowledge(self._members[epoch])
        self._context.store.clear(_UNACKNOWLEDGED)

    def remove(self, epoch: str) -> None:
        if (member := self._members.pop(epoch, None)) is None:
            return
        self._closing.discard(epoch)
        self._unadvised.discard(epoch)
        if self._matcher:
            self._matcher.remove(member.number)
        self._context.store.delete(ENTRIES, epoch)
        self._context.store.delete(_UNACKNOWLEDGED, epoch)
        self._send(member, Emit(epoch, [render.body("closed")]))
        if not self._members:
            self._seen.clear()
            self._assemblies.clear()
            self._set_stale(None)

    def on_evaluated(self, batch: list[Evaluated], event_at: Callable[[int], StreamEvent]) -> None:
        for each in batch:
            for notices in each.notices:
                self._notify(notices)
            if each.name is not None and each.name not in self._assemblies:
                self._notify(each.if_whole)
            elif each.part is not None:
                part = event_at(each.part)
                assert isinstance(part, MarkedEvent)
                self._assemble(part)
        for epoch in list(self._outbox):
            self._flush(self._members[epoch])
        self._seen.save()
        self.on_timer()

    def on_timer(self) -> None:
        if self._stale is None:
            self._assemblies.expire()
        self._seen.expire()

    def on_health(self, state: State, source: str, message: str) -> None:
        self._set_stale(message if state == "stale" and self._members else None)
        self._assemblies.postpone()
        for member in self._members.values():
            if state == "error":
                self._fail(member, message)
            elif not member.failed:
                self._send_status(member, state, message)

    def advise(self, message: str) -> None:
        """Tells those that have not been told since the job started."""
        while self._unadvised and self._stale is None:
            if not (member := self._members[self._unadvised.pop()]).failed:
                self._send_status(member, "live", message)

    def on_end(self) -> None:
        self._assemblies.give_up_all("before the input ended")
        for epoch in list(self._closing):
            self.remove(epoch)

    def close(self) -> None:
        del self._assemblies  # It refers back to this object, and cycles are collected late.

    def _acknowledge(self, member: Member) -> None:
        self._send(member, Emit(member.epoch, state=("live", None, None)))
        if self._stale is not None:
            self._send_status(member, "stale", self._stale)

    def _admit(self, entry: Entry) -> None:
        member, self._source = entry.member, entry.source
        member.plan = sys.intern(member.plan)
        self._members[member.epoch] = member
        self._unadvised.add(member.epoch)
        if member.close_at_end:
            self._closing.add(member.epoch)
        if self._matcher:
            self._matcher.add(replace(entry, member=replace(member)))

    def _assemble(self, part: MarkedEvent) -> None:
        matcher = self._matcher = self._matcher or Matcher(self._context)
        if assembly := self._assemblies.add(part, matcher.chained):
            event = assembly.event
            self._seen.remember(digest(event.name), self._next_number)
            self._notify(matcher.evaluate(event, [*assembly.matched(), *matcher.chained.unconditional]))
            if assembly.all_marked and matcher.whole:
                self._notify(matcher.match(event, Facts(event.name, term_triples(event.quads)), matcher.whole))

    def _notify(self, notices: Notices | None) -> None:
        if notices is None:
            return
        notified_below, is_new = self._seen.notified_below(notices.digest), False
        for epoch, place in notices.matched.items():
            if (member := self._members.get(epoch)) is None or member.failed:
                continue
            if member.number < notified_below:
                self._context.count("redeliveries_ignored")
            else:
                self._outbox[epoch].append(notices.bodies[place])
                is_new = True
        for epoch, message in notices.failed.items():
            if member := self._members.get(epoch):
                self._fail(member, message)
        if is_new:
            self._seen.remember(notices.digest, self._next_number)

    def _fail(self, member: Member, message: str) -> None:
        if not member.failed:
            member.failed, store = True, self._context.store
            if self._matcher:
                self._matcher.remove(member.number)
            store.put(ENTRIES, member.epoch, replace(stored_entry(store, member), member=member))
            self._flush(member)
            self._send_status(member, "error", message)

    def _abandon(self, event: MarkedEvent, reason: str) -> None:
        """Stray copies of the parts of an event that was completed are no loss."""
        if not self._seen.notified_below(digest(event.name)):
            reject(self._context, self._source, reason, event.text())

    def _set_stale(self, message: str | None) -> None:
        self._stale = message
        if message is None:
            self._context.store.clear(_STALE)
        else:
            self._context.store.put(_STALE, "", message)

    def _send_status(self, member: Member, state: State, message: str) -> None:
        body = render.body("status", state=state, source=self._source, message=message)
        self._send(member, Emit(member.epoch, [body], (state, self._source, message)))

    def _flush(self, member: Member) -> None:
        if bodies := self._outbox.pop(member.epoch, None):
            self._send(member, Emit(member.epoch, bodies))

    def _send(self, member: Member, emit: Emit) -> None:
        self._context.send(Stage.PUBLISH, member.query, emit)
