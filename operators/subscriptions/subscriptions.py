"""The subscriptions of one stream, inside the admit stage.

Law: an event on which a subscription has solutions gives it exactly one `match`, however the event was cut up, and
however often it is delivered within the horizon. No other event gives it any. Its last message is one `closed`.

Plans stay encoded in the store. One is decoded when an event meets all its links, and few are kept compiled.
"""

import sys
from collections import defaultdict
from typing import Literal

import mmh3
import msgspec
from msgspec import Struct

from sparqlwatch.model.events import State
from sparqlwatch.model.marked_events import MarkedEvent
from sparqlwatch.model.plain_quads import term_triples, triple_lines
from sparqlwatch.model.plan import Registration
from sparqlwatch.model.stream_events import StreamEvent
from sparqlwatch.operators.circuit import CircuitError
from sparqlwatch.operators.results import render
from sparqlwatch.operators.results.messages import Body, Emit
from sparqlwatch.operators.runtime.dead_letters import reject
from sparqlwatch.operators.runtime.stage import Context, Stage
from sparqlwatch.operators.subscriptions.assembly import Assemblies, has_all_its_triples
from sparqlwatch.operators.subscriptions.evaluation import Evaluator, Program, plain_name, program_of
from sparqlwatch.operators.subscriptions.facts import Facts
from sparqlwatch.operators.subscriptions.index import Index
from sparqlwatch.operators.subscriptions.needs import Link, links_of
from sparqlwatch.operators.subscriptions.notices import Form, notice
from sparqlwatch.operators.subscriptions.redelivery import Redeliveries

_ENTRIES, _STALE, _UNACKNOWLEDGED = "subscriptions", "substale", "unacknowledged"


class _Member(Struct, array_like=True, gc=False):
    """All that is kept in memory of one subscription. Numbers rise in the order of arrival."""

    number: int
    query: str
    epoch: str
    plan: str
    matching: Literal["osma", "csma"]
    form: Form
    name_bytes: int
    close_at_end: bool
    failed: bool = False


class _Entry(Struct, array_like=True):
    member: _Member
    source: str
    links: list[Link]
    program: Program


class Subscriptions:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._members: dict[int, _Member] = {}
        self._by_epoch: dict[str, _Member] = {}
        self._closing: dict[int, _Member] = {}
        self._whole, self._chained = Index(settled=False), Index(settled=True)
        self._evaluator = Evaluator(context.settings.limits)
        self._outbox: defaultdict[int, list[Body]] = defaultdict(list)
        self._source = ""
        self._unadvised: set[int] = set()
        self._stale: str | None = context.store.get(_STALE, "", str)
        entry: _Entry
        for _, entry in context.store.items(_ENTRIES, _Entry):
            self._admit(entry)
        self._seen = Redeliveries(context)
        self._assemblies = Assemblies(context, self._chained, self._abandon)
        highest = max(self._assemblies.highest_number(), max(self._members, default=-1))
        self._next_number = max(highest + 1, self._seen.highest_notified())

    def __len__(self) -> int:
        return len(self._members)

    def add(self, registration: Registration, acknowledged: bool = True) -> None:
        member = _Member(
            self._next_number,
            registration.query,
            registration.epoch,
            registration.plan.id,
            registration.matching,
            registration.notify,
            render.name_bytes(registration.variables),
            registration.close_at_end,
        )
        self._next_number += 1
        links = self._index(member).rarest_first(links_of(registration))
        entry = _Entry(member, registration.plan.streams[0].iri, links, program_of(registration))
        self._context.store.put(_ENTRIES, member.epoch, entry)
        self._admit(entry)
        if acknowledged:
            self._acknowledge(member)
        else:
            self._context.store.put(_UNACKNOWLEDGED, member.epoch, True)

    def acknowledge(self) -> None:
        """The stream is being read."""
        for epoch in self._context.store.names(_UNACKNOWLEDGED):
            if not self._by_epoch[epoch].failed:
                self._acknowledge(self._by_epoch[epoch])
        self._context.store.clear(_UNACKNOWLEDGED)

    def remove(self, query: str, epoch: str) -> None:
        member = self._by_epoch.pop(epoch, None)
        if member is None:
            return
        del self._members[member.number]
        self._closing.pop(member.number, None)
        self._unadvised.discard(member.number)
        self._evaluator.forget(member.plan)
        self._index(member).remove(member.number)
        self._context.store.delete(_ENTRIES, member.epoch)
        self._context.store.delete(_UNACKNOWLEDGED, member.epoch)
        self._send(member, Emit(epoch, [render.body("closed")]))
        if not self._members:
            self._seen.clear()
            self._assemblies.clear()
            self._set_stale(None)

    def on_events(self, events: list[StreamEvent]) -> None:
        for event in events:
            if not isinstance(event, MarkedEvent) or self._is_whole(event):
                self._match(event, self._whole, self._chained)
                continue
            if event.size is None:
                # Nothing says whether more will come, and only chained subscriptions wait to see.
                self._match(event, self._whole)
            if (event.size is not None or self._chained) and (assembly := self._assemblies.add(event)):
                self._seen.remember(_digest(event.name), self._next_number)
                self._notify(assembly.event, [*assembly.matched(), *self._chained.unconditional])
                if assembly.all_marked:
                    self._match(assembly.event, self._whole)
        for number in list(self._outbox):
            self._flush(self._members[number])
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
        for member in list(self._closing.values()):
            self.remove(member.query, member.epoch)

    def close(self) -> None:
        del self._assemblies  # It refers back to this object, and cycles are collected late.

    def _acknowledge(self, member: _Member) -> None:
        self._send(member, Emit(member.epoch, state=("live", None, None)))
        if self._stale is not None:
            self._send_status(member, "stale", self._stale)

    def _admit(self, entry: _Entry) -> None:
        member, self._source = entry.member, entry.source
        member.plan = sys.intern(member.plan)
        self._members[member.number] = self._by_epoch[member.epoch] = member
        self._unadvised.add(member.number)
        if member.close_at_end:
            self._closing[member.number] = member
        if not member.failed:
            self._index(member).add(member.number, entry.links)

    def _index(self, member: _Member) -> Index:
        return self._chained if member.matching == "csma" else self._whole

    def _is_whole(self, event: MarkedEvent) -> bool:
        if event.size is None:
            return event.timed and event.name not in self._assemblies
        return has_all_its_triples(event)

    def _match(self, event: StreamEvent, *indexes: Index) -> None:
        facts = Facts(event.name, term_triples(event.quads))
        for index in indexes:
            if index and (numbers := index.matches(facts)):
                self._notify(event, numbers)

    def _notify(self, event: StreamEvent, numbers: list[int]) -> None:
        """Evaluate these subscriptions, which all have the same kind of matching."""
        members = [member for number in numbers if (member := self._members.get(number)) and not member.failed]
        if not members:
            return
        time = event.time if not isinstance(event, MarkedEvent) or event.timed else None
        digest = _digest(members[0].matching, event.name, str(time), *sorted(set(triple_lines(event.quads))))
        notified_below = self._seen.notified_below(digest)
        solutions: dict[str, list[render.Line] | CircuitError] = {}
        bodies: dict[tuple[str, Form, int], Body] = {}
        for member in members:
            if member.number < notified_below:
                self._context.count("redeliveries_ignored")
                continue
            if member.plan not in solutions:
                solutions[member.plan] = self._solve(member, event)
            lines = solutions[member.plan]
            if isinstance(lines, CircuitError):
                self._fail(member, f"on the event {plain_name(event)}: {lines}")
            elif lines:
                kind = (member.plan if member.form == "bindings" else "", member.form, member.name_bytes)
                if kind not in bodies:
                    bodies[kind] = notice(event, lines, *kind[1:], self._context.settings.limits.message_bytes)
                self._outbox[member.number].append(bodies[kind])
        if bodies:
            self._seen.remember(digest, self._next_number)

    def _solve(self, member: _Member, event: StreamEvent) -> list[render.Line] | CircuitError:
        self._context.count("subscription_evaluations")
        try:
            return self._evaluator.solutions(
                member.plan, lambda: self._entry(member).program, event, self._source, self._context.now()
            )
        except CircuitError as error:
            return error

    def _entry(self, member: _Member) -> _Entry:
        entry: _Entry | None = self._context.store.get(_ENTRIES, member.epoch, _Entry)
        assert entry is not None
        return entry

    def _fail(self, member: _Member, message: str) -> None:
        if not member.failed:
            member.failed = True
            self._index(member).remove(member.number)
            self._context.store.put(_ENTRIES, member.epoch, msgspec.structs.replace(self._entry(member), member=member))
            self._flush(member)
            self._send_status(member, "error", message)

    def _abandon(self, event: MarkedEvent, reason: str) -> None:
        """Stray copies of the parts of an event that was completed are no loss."""
        if not self._seen.notified_below(_digest(event.name)):
            reject(self._context, self._source, reason, event.text())

    def _set_stale(self, message: str | None) -> None:
        self._stale = message
        if message is None:
            self._context.store.clear(_STALE)
        else:
            self._context.store.put(_STALE, "", message)

    def _send_status(self, member: _Member, state: State, message: str) -> None:
        body = render.body("status", state=state, source=self._source, message=message)
        self._send(member, Emit(member.epoch, [body], (state, self._source, message)))

    def _flush(self, member: _Member) -> None:
        if bodies := self._outbox.pop(member.number, None):
            self._send(member, Emit(member.epoch, bodies))

    def _send(self, member: _Member, emit: Emit) -> None:
        self._context.send(Stage.PUBLISH, member.query, emit)


def _digest(*parts: str) -> bytes:
    return mmh3.hash_bytes("\n".join(parts))
